"""The files inside a tar or zip archive. Nothing is ever unpacked to disk."""

import tarfile
import zipfile
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

from ..errors import InputError
from .recording import Warn
from .storage import DAMAGE, Source

MAX_MEMBERS = 4096


def archive_members(path: Path, warn: Warn) -> dict[str, Source]:
    """Return the regular files in an archive, by name. Links and devices are left out."""
    try:
        with open(path, "rb") as file:
            is_zip = file.read(2) == b"PK" and zipfile.is_zipfile(path)
        members = _zip_members(path) if is_zip else _tar_members(path, warn)
    except InputError:
        raise
    except (*DAMAGE, ValueError, NotImplementedError) as error:
        reason = str(error).splitlines()[0].rstrip(":") if str(error) else "it is damaged"
        raise InputError(f"{path} is not an archive that can be read: {reason}. Copy the file again.") from None
    for name, count in Counter(name.lower() for name, _ in members).most_common(1):
        if count > 1:
            warn(f"{path} holds {count} files named {name}, of which only one can be read.")
    return dict(members)


def _tar_members(path: Path, warn: Warn) -> list[tuple[str, Source]]:
    members = []
    with tarfile.open(path) as archive:
        for count, member in enumerate(archive, 1):
            _check_count(path, count)
            if member.size < 0:  # tarfile would go round in a circle
                raise ValueError(f"{member.name} has a negative size")
            if member.isfile():
                source = Source(f"{member.name} in {path}", partial(_open_tar, path, member), member.size)
                members.append((member.name, source))
        # tarfile takes a damaged header for the end, where there should be only zeros.
        rest = archive.fileobj.read(1 << 16) if archive.fileobj else b""
        if not rest or any(rest):
            warn(f"{path} is damaged or cut off after {len(members)} files; any later ones are left out.")
    return members


def _zip_members(path: Path) -> list[tuple[str, Source]]:
    with zipfile.ZipFile(path) as archive:
        entries = [entry for entry in archive.infolist() if not entry.filename.endswith("/")]
    _check_count(path, len(entries))
    return [(e.filename, Source(f"{e.filename} in {path}", partial(_open_zip, path, e), e.file_size)) for e in entries]


def _check_count(path: Path, count: int) -> None:
    if count > MAX_MEMBERS:
        raise InputError(
            f"{path} has over {MAX_MEMBERS} files, which is the limit. Unpack the recording that you need."
        )


@contextmanager
def _open_tar(path: Path, member: tarfile.TarInfo) -> Iterator[Any]:
    with tarfile.open(path) as archive:
        yield archive.extractfile(member)


@contextmanager
def _open_zip(path: Path, entry: zipfile.ZipInfo) -> Iterator[Any]:
    with zipfile.ZipFile(path) as archive:
        try:
            file = archive.open(entry)
        except (RuntimeError, ValueError) as error:  # encrypted, or compressed in a way that Python lacks
            raise zipfile.BadZipFile(str(error)) from None
        file.MAX_SEEK_READ = 1 << 20  # type: ignore[attr-defined]  # bytes unpacked at a time while seeking
        with file:
            yield file
