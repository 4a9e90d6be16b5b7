"""Several recordings as the channels of one."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from ..errors import InputError
from .recording import ENDLESS, MAX_CHANNELS, RATE_TOLERANCE, Piece, Recording, Warn, piece_samples


class _Stretch(NamedTuple):
    """Samples that every part has, with no gap among them."""

    starts: list[int]  # in each part
    length: int
    lost: int  # just before


def common_rate(parts: Sequence[Recording]) -> float | None:
    """Return the sample rate of those recordings that state one."""
    rates = {part.sample_rate: part for part in parts if part.sample_rate}
    if rates and max(rates) > min(rates) * (1 + RATE_TOLERANCE):
        extremes = (f"{rate:.10g} in {rates[rate].files[-1]}" for rate in (min(rates), max(rates)))
        raise InputError(
            f"the recordings have different sample rates: {' and '.join(extremes)}. "
            "Give files of one capture, or the true rate with --sample-rate."
        )
    return next(iter(rates), None)


def side_by_side(
    parts: Sequence[Recording], warn: Warn, padded: Sequence[int] = (), skip: Sequence[int] = ()
) -> Recording:
    """Join recordings that start together, once `skip` samples of each are left out. Samples that one lost are
    dropped from all, so that they stay aligned.

    They end with the shortest, not counting the parts listed in `padded`, which go on as zeros. If all are
    listed, they end with the longest.
    """
    if len(parts) == 1 and not any(skip):
        return parts[0]
    channels = sum(part.channels for part in parts)
    if channels > MAX_CHANNELS:
        raise InputError(f"the recordings have {channels} channels, over the limit of {MAX_CHANNELS}. Give fewer.")
    rate, skip = common_rate(parts), skip or [0] * len(parts)
    binding = [k for k in range(len(parts)) if k not in padded]
    stretches = _common_stretches(parts, binding, skip, warn)
    piped = all(parts[k].piped for k in binding) if binding else any(part.piped for part in parts)
    positions = list(accumulate(stretch.length for stretch in stretches))
    size = piece_samples(channels)

    def pieces(first: int = 0) -> Iterator[Piece]:
        cursors = [_Cursor(part) for part in parts]
        for stretch, end in zip(stretches, positions, strict=True):
            for done in range(max(first - end + stretch.length, 0), stretch.length, size):
                wanted = min(size, stretch.length - done)
                rows = [c.take(start + done, wanted) for c, start in zip(cursors, stretch.starts, strict=True)]
                count = min(rows[k].shape[1] for k in binding) if binding else max(row.shape[1] for row in rows)
                if count:
                    after_gap = not done and end - stretch.length > first
                    yield Piece(_interleave(rows, channels, count), stretch.lost if after_gap else 0)
                if count < wanted:
                    return

    return replace(
        parts[0],
        files=tuple(dict.fromkeys(file for part in parts for file in part.files)),
        channels=channels,
        sample_rate=rate,
        length=0 if piped else positions[-1],
        bursts=tuple(
            sorted({(at - n, size) for part, n in zip(parts, skip, strict=True) for at, size in part.bursts if at >= n})
        ),
        pieces=pieces,
        format=" and ".join(dict.fromkeys(part.format for part in parts)),
        gaps=tuple((position, after.lost) for position, after in zip(positions, stretches[1:], strict=False)),
        piped=piped,
        checks=tuple(check for part in parts for check in part.checks),
        frequency=next((part.frequency for part in parts if part.frequency is not None), None),
        link=next((part.link for part in parts if part.link), None),
        stamps={},
        retunes=(),
    )


def _common_stretches(
    parts: Sequence[Recording], binding: list[int], skip: Sequence[int], warn: Warn
) -> list[_Stretch]:
    """Walk along the clock that the parts share, which also counts the lost samples."""
    gaps = [parts[0].gaps] * len(parts) if len(set(skip)) == 1 and _same_gaps(parts) else [p.gaps for p in parts]
    holes, ends = [], []  # on that clock
    for k, (part, own) in enumerate(zip(parts, gaps, strict=True)):
        missing = -skip[k]
        for position, lost in own:
            holes.append((position + missing, lost, k))
            missing += lost
        ends.append(ENDLESS if part.piped else part.length + missing)
    end = min(ends[k] for k in binding) if binding else max(ends)
    if unused := max((ends[k] - end for k in binding if not parts[k].piped), default=0):
        shortest = parts[min(binding, key=ends.__getitem__)].files[-1]
        warn(f"the files differ in length: {shortest} ends first, so the last {unused} samples are left out.")

    stretches, skipped, clock, previous_end = [], [-count for count in skip], 0, 0
    for start, lost, k in [*sorted(hole for hole in holes if hole[0] < end), (end, 0, 0)]:
        if start > clock:
            stretches.append(_Stretch([clock - n for n in skipped], start - clock, clock - previous_end))
            previous_end = start
        skipped[k] += lost
        clock = max(clock, start + lost)
    return stretches or [_Stretch(skipped, 0, 0)]


def _same_gaps(parts: Sequence[Recording]) -> bool:
    """Return whether the parts had the same overflows, whose lengths their dates may have rounded differently."""
    resolution = max(
        part.stamps["utc"].resolution * (part.sample_rate or 0) if "utc" in part.stamps else 0 for part in parts
    )
    slack = 2 * math.floor(resolution) if resolution > 1.001 else 0
    return len({len(part.gaps) for part in parts}) == 1 and all(
        position == first[0] and abs(lost - first[1]) <= slack
        for part in parts
        for (position, lost), first in zip(part.gaps, parts[0].gaps, strict=True)
    )


class _Cursor:
    """Reads forwards through a recording in pieces of the caller's choosing."""

    def __init__(self, recording: Recording) -> None:
        self._recording = recording
        self._pieces: Iterator[Piece] | None = None
        self._held = np.empty((recording.channels, 0), np.complex64)
        self._position = 0  # of the first sample held

    def take(self, start: int, count: int) -> np.ndarray:
        """Return `count` samples from `start`, or fewer at the end."""
        if self._pieces is None:
            self._pieces, self._position = self._recording.pieces(start), start
        found = []
        while True:
            first, stop = max(start - self._position, 0), start + count - self._position
            if (inside := self._held[:, first:stop]).size:
                found.append(inside)
            if stop <= self._held.shape[1] or (piece := next(self._pieces, None)) is None:
                return found[0] if len(found) == 1 else np.hstack([self._held[:, :0], *found])
            self._position, self._held = self._position + self._held.shape[1], piece.samples


def _interleave(parts: list[np.ndarray], channels: int, count: int) -> np.ndarray:
    """Stack rows in the order in memory that a vector stream has."""
    joined = np.empty((count, channels), np.complex64).T
    for target, row in zip(joined, (row[:count] for part in parts for row in part), strict=True):
        target[: len(row)], target[len(row) :] = row, 0
    return joined
