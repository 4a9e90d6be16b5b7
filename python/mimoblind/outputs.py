"""Making output files without overwriting one by surprise or leaving half of one. A failure names its file."""

import errno
import io
import os
import shutil
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

from .errors import InputError

_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


def is_standard_output(path: object) -> bool:
    return str(path) in ("-", "/dev/stdout", "/dev/fd/1")


def claim_outputs(paths: Iterable[str | Path], overwrite: bool, inputs: Iterable[str | Path] = ()) -> None:
    """Make the folders of `paths`, and refuse a path that exists, unless `overwrite`, or that is an input."""
    files, sources = [Path(path) for path in paths if not is_standard_output(path)], [Path(path) for path in inputs]
    for path in files:
        if os.path.isdir(path):
            raise InputError(f"{path} is a folder. Give the name of a file.")
        if os.path.isfile(path):
            if any(source.exists() and path.samefile(source) for source in sources):
                raise InputError(f"{path} is both an input and the output. Choose another output name.")
            if not overwrite:
                raise InputError(f"{path} exists. Choose another name, or allow overwriting (--force).")
    for path in files:
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"cannot make the folder {path.parent}: {error.strerror}. Choose another place.") from None
        if not os.access(path if os.path.exists(path) else path.parent, os.W_OK):
            raise InputError(f"cannot write {path}: permission denied. Choose another place.")


def write_failure(name: object, error: OSError, outcome: str = "") -> OSError:
    """Return the error to raise when `name` could not be written. One that already names a file stays as it is."""
    if error.errno is None:
        return error
    remedy = " Make room, or choose another disk." if error.errno in _NO_ROOM else ""
    return OSError(f"cannot write {name}: {error.strerror}.{outcome}{remedy}")


@contextmanager
def writing(name: object) -> Iterator[None]:
    """Name the file in any failure to write it."""
    try:
        yield
    except OSError as error:
        raise write_failure(name, error) from None


@contextmanager
def replacing(path: Path) -> Iterator[IO[bytes]]:
    """Write a file so that a crash or a full disk leaves either the old content or the new."""
    with writing(path):
        if path.exists() and not path.is_file():  # a device or a named pipe is written to, never replaced
            with open(path, "wb") as file:
                yield file
            return
        target = path.resolve()
        partial = target.with_name(f".{target.name[:60]}.{os.getpid()}.partial")
        try:
            with open(partial, "wb") as file:
                if target.exists():
                    shutil.copymode(target, partial)
                yield file
            partial.replace(target)
        finally:
            partial.unlink(missing_ok=True)


def replace_text(path: Path, text: str) -> None:
    with replacing(path) as file:
        file.write(text.encode())


def open_unbuffered(path: Path) -> IO[bytes] | io.RawIOBase:
    """Open a file, or standard output for "-", so that what is written to it outlasts a kill."""
    if is_standard_output(path):
        return _Borrowed(sys.stdout.buffer)
    with writing(path):
        return open(path, "wb", buffering=0)


def write_all(file: IO[bytes] | io.RawIOBase, data: bytes | memoryview) -> None:
    """Write to an unbuffered file, which may take only a part at a time."""
    remaining = memoryview(data)
    while len(remaining):
        remaining = remaining[file.write(remaining) or 0 :]


class _Borrowed(io.RawIOBase):
    """A stream that stays open when this is closed."""

    def __init__(self, stream: IO[bytes]) -> None:
        self._stream = stream

    def write(self, data: memoryview) -> int:  # type: ignore[override]
        count = self._stream.write(data)
        self._stream.flush()
        return count

    def isatty(self) -> bool:
        return self._stream.isatty()
