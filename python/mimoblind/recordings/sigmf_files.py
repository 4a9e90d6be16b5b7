"""Finding the parts of a SigMF recording: a pair of files, a collection or an archive."""

import posixpath
import re
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..errors import InputError
from .archives import archive_members
from .recording import MAX_CHANNELS, Recording
from .sigmf_metadata import describe, load_json, stream_names
from .storage import Hints, Source, file_source

META, DATA, COLLECTION = ".sigmf-meta", ".sigmf-data", ".sigmf-collection"
ARCHIVES = (".sigmf", ".sigmf.gz", ".sigmf.xz", ".sigmf.bz2", ".sigmf.zip")

Finder = Callable[[str], Source | None]  # of a file by its name, beside the one that names it


def sibling(path: Path, name: str) -> Path | None:
    """Return the file `name` in the folder of `path`, taking another letter case if there is no exact match."""
    try:
        if (path.parent / name).exists():
            return path.parent / name
        return min((other for other in path.parent.iterdir() if other.name.lower() == name.lower()), default=None)
    except (OSError, ValueError):
        return None


def open_pair(meta_path: Path, hints: Hints) -> Recording:
    """Open a metadata file and the samples beside it."""
    files = [meta_path]

    def find(name: str) -> Source | None:
        if (path := sibling(meta_path, name)) is None:
            return None
        files.append(path)
        return file_source(path)

    return replace(_open(file_source(meta_path), meta_path.name, find, hints), files=tuple(files))


def open_collection(path: Path, hints: Hints) -> list[Recording]:
    """Open the recordings that a collection lists, in its order."""
    parts = []
    for name in _listed(file_source(path)):
        if (meta_path := sibling(path, name)) is None:
            raise InputError(f"{path} lists {name}, which is missing. Put it in the same folder.")
        parts.append(open_pair(meta_path, hints))
    return [replace(p, files=(path, *p.files), format=p.format.replace("SigMF", "SigMF collection")) for p in parts]


def open_archive(path: Path, hints: Hints) -> list[Recording]:
    """Open the recordings in an archive, in the order of its collection or their names."""
    members = {
        posixpath.normpath(name).lower(): source
        for name, source in archive_members(path, hints.warn).items()
        if not posixpath.basename(name).startswith("._")  # macOS adds these
    }
    names = sorted((name for name in members if name.endswith(META)), key=_natural_order)
    if collections := [name for name in members if name.endswith(COLLECTION)]:
        by_name = {posixpath.basename(name): name for name in names}
        try:
            names = [by_name[name.lower()] for name in _listed(members[collections[0]])]
        except KeyError as error:
            raise InputError(f"the collection in {path} lists {error.args[0]}, which is missing. Add it.") from None
    if not 1 <= len(names) <= MAX_CHANNELS:
        raise InputError(
            f"{path} holds {len(names)} {META} files, and a SigMF archive has 1 to {MAX_CHANNELS}. "
            "Unpack it, and give the recordings that are in it."
        )
    unread = {name for name in members if name.endswith(DATA)}

    def open_member(name: str) -> Recording:
        def find(other: str) -> Source | None:
            unread.discard(other := posixpath.join(posixpath.dirname(name), other.lower()))
            return members.get(other)

        part = _open(members[name], posixpath.basename(name), find, hints)
        return replace(part, files=(path,), format=part.format.replace("SigMF", "SigMF archive"))

    parts = [open_member(name) for name in names]
    if unread:
        hints.warn(
            f"{path} also holds {min(unread)} ({len(unread)} in all), which is left out: it has no metadata, or "
            "the collection does not list it. Unpack the archive to read it."
        )
    return parts


def _open(meta: Source, meta_name: str, find: Finder, hints: Hints) -> Recording:
    metadata = load_json(meta)

    def find_data(dataset: Any) -> Source:
        name = meta_name[: -len(META)] + DATA if dataset is None else _plain_name(meta, dataset)
        if (data := find(name)) is None:
            raise InputError(f"the data file {name} is missing. Put it beside {meta.name}.")
        return data

    return describe(meta.name, metadata, find_data, hints)


def _listed(collection: Source) -> list[str]:
    """Return the names of the metadata files of a collection."""
    names = [_plain_name(collection, name) for name in stream_names(collection.name, load_json(collection))]
    return [name if name.lower().endswith(META) else name + META for name in names]


def _plain_name(source: Source, name: Any) -> str:
    if not isinstance(name, str) or not (name := name.strip().removeprefix("./")) or re.search(r"[/\\\0]", name):
        raise InputError(f"{source.name} names {name!r}, but SigMF allows only a file in the same folder. Correct it.")
    return name


def _natural_order(name: str) -> list[str]:
    """Sort rx2 before rx10."""
    return [word.zfill(20) if word.isdigit() else word for word in re.split(r"(\d+)", name)]
