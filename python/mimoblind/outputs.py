"""Making output files without overwriting one by surprise or leaving half of one."""

import os
from collections.abc import Iterable
from pathlib import Path

from .errors import InputError


def claim_outputs(paths: Iterable[str | Path], overwrite: bool, inputs: Iterable[str | Path] = ()) -> None:
    """Make the folders of `paths`, and refuse a path that exists, unless `overwrite`, or that is an input."""
    paths, inputs = list(paths), [Path(path) for path in inputs]
    for path in map(Path, paths):
        if path.is_dir():
            raise InputError(f"{path} is a folder. Give the name of a file.")
        if path.is_file():
            if any(source.exists() and path.samefile(source) for source in inputs):
                raise InputError(f"{path} is both an input and the output. Choose another output name.")
            if not overwrite:
                raise InputError(f"{path} exists. Choose another name, or allow overwriting (--force).")
    for path in map(Path, paths):
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"cannot make the folder {path.parent}: {error.strerror}. Choose another place.") from None
        if not os.access(path if path.exists() else path.parent, os.W_OK):
            raise InputError(f"cannot write {path}: permission denied. Choose another place.")


def replace_text(path: Path, text: str) -> None:
    """Write a file so that a crash or a full disk leaves either the old text or the new."""
    partial = path.with_name(f".{path.name}.partial")
    try:
        partial.write_text(text, encoding="utf-8")
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
