"""Opening SigMF and raw IQ files."""

import json
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from ..settings import one_of
from ..text import read_text
from .recording import PIECE_SAMPLES, Piece, Recording, side_by_side
from .writer import sigmf_paths

# The type of I and of Q, the value that stands for zero, and full scale
FORMATS = {"cf32": ("<f4", 0, 1), "cs16": ("<i2", 0, 32768), "cs8": ("i1", 0, 128), "cu8": ("u1", 127.5, 128)}
_SIGMF_FORMATS = {"cf32_le": "cf32", "ci16_le": "cs16", "ci8": "cs8", "cu8": "cu8"}


def open_recording(
    paths: str | Path | Sequence[str | Path], *, format: str | None = None, pad: bool = False
) -> Recording:
    """Open one multi-channel recording, or one file a channel. `pad` fills the shorter ones with zeros."""
    paths = [paths] if isinstance(paths, str | Path) else paths
    return side_by_side([_open(Path(path), format) for path in paths], pad)


def _open(path: Path, format: str | None) -> Recording:
    meta_path, data_path = sigmf_paths(path)
    if path not in (meta_path, data_path) and (path.exists() or not meta_path.exists()):
        return _raw(path, format or path.suffix[1:].lower(), channels=1, sample_rate=None, files=(path,))
    try:
        metadata = json.loads(read_text(meta_path, 1 << 28))
        fields = metadata["global"]
        return _raw(
            data_path,
            _SIGMF_FORMATS[fields["core:datatype"]],
            channels=fields.get("core:num_channels", 1),
            sample_rate=fields.get("core:sample_rate"),
            files=(meta_path, data_path),
            bursts=tuple((a["core:sample_start"], a.get("core:sample_count", 0)) for a in metadata["annotations"]),
        )
    except (json.JSONDecodeError, KeyError, TypeError) as error:
        raise InputError(f"{meta_path} is not SigMF metadata that can be read: {error}.") from None


def _raw(path: Path, format: str, channels: int, **fields: Any) -> Recording:
    if not path.is_file():
        raise InputError(f"{path} is missing. Check the path.")
    one_of("--format", format, FORMATS)
    kind, zero, full_scale = FORMATS[format]
    length = path.stat().st_size // (2 * channels * np.dtype(kind).itemsize)

    def pieces() -> Iterator[Piece]:
        with open(path, "rb") as file:
            for first in range(0, length, PIECE_SAMPLES):
                parts = np.fromfile(file, kind, 2 * channels * min(PIECE_SAMPLES, length - first))
                if format != "cf32":
                    parts = (parts.astype(np.float32) - np.float32(zero)) / np.float32(full_scale)
                yield Piece(parts.view(np.complex64).reshape(-1, channels).T)

    return Recording(channels=channels, length=length, pieces=pieces, **fields)
