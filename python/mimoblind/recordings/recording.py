"""What every opened recording offers."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..errors import InputError

PIECE_SAMPLES = 1 << 16


class Piece(NamedTuple):
    """A stretch of a recording."""

    samples: np.ndarray  # (channels, time), complex64
    lost: int = 0  # samples missing just before it


@dataclass(frozen=True, kw_only=True)
class Recording:
    """Aligned channels of complex samples, read a piece at a time."""

    files: tuple[Path, ...]
    channels: int
    sample_rate: float | None  # None where the files do not say
    length: int  # samples on each channel
    bursts: tuple[tuple[int, int], ...] = ()  # annotated (start, count)
    pieces: Callable[[], Iterator[Piece]] = field(repr=False)


def side_by_side(parts: Sequence[Recording], pad: bool = False) -> Recording:
    """Join recordings that start together. They end with the shortest or, with `pad`, the longest."""
    if len(parts) == 1:
        return parts[0]
    rates = {part.sample_rate for part in parts} - {None}
    if len(rates) > 1:
        raise InputError(f"the recordings have different sample rates: {rates}. Give files of one capture.")
    length = (max if pad else min)(part.length for part in parts)

    def pieces() -> Iterator[Piece]:
        readers = [part.pieces() for part in parts]
        for first in range(0, length, PIECE_SAMPLES):
            count, rows = min(PIECE_SAMPLES, length - first), []
            for part, reader in zip(parts, readers, strict=True):
                samples = next(reader, Piece(np.zeros((part.channels, 0), np.complex64))).samples[:, :count]
                rows.append(np.pad(samples, ((0, 0), (0, count - samples.shape[1]))))
            yield Piece(np.vstack(rows))

    return Recording(
        files=tuple(file for part in parts for file in part.files),
        channels=sum(part.channels for part in parts),
        sample_rate=rates.pop() if rates else None,
        length=length,
        bursts=tuple(sorted({burst for part in parts for burst in part.bursts})),
        pieces=pieces,
    )
