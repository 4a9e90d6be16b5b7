"""The samples of a stream that are still needed, and their weights."""

import math
from collections import deque

import numpy as np

from ...phy import rows, simd
from ...phy.compiled import kernel
from ...phy.simd import LANES


class SampleQueue:
    """Holds `samples` (count, n) complex64, whose first column is at stream position `start`."""

    def __init__(self, count: int) -> None:
        self.samples: np.ndarray = np.empty((count, 0), dtype=np.complex64)
        self.start = 0
        self.storage = self.samples  # contiguous. The samples are a view of it, since fresh memory is slow to touch.
        self.storage_start = 0  # the stream position of its first column

    @staticmethod
    def prepare() -> None:
        """Run the compiled loop once."""
        SampleQueue(1).append_finite(np.ones((1, 1), np.complex64))

    @property
    def end(self) -> int:
        """The stream position after the last sample."""
        return self.start + self.samples.shape[1]

    def extend(self, count: int) -> np.ndarray:
        """Add room for `count` samples, and return it for the caller to fill."""
        kept = self.samples.shape[1]
        if kept + count > self.storage.shape[1]:
            self.storage = np.empty((len(self.samples), (kept + count) * 5 // 4), dtype=np.complex64)
        joined = self.storage[:, : kept + count]
        for row, old in zip(joined, self.samples, strict=True):
            row[:kept] = old
        self.samples, self.storage_start = joined, self.start
        return joined[:, kept:]

    def append(self, samples: np.ndarray) -> None:
        """Add samples (rows, n)."""
        self.extend(samples.shape[1])[...] = samples

    def adopt(self, storage: np.ndarray, room: int) -> None:
        """Add the columns of contiguous `storage` after the first `room`. If the samples held fit into those, it
        becomes this queue's own, which saves the longer copy."""
        first = room - self.samples.shape[1]
        if first < 0:
            self.append(storage[:, room:])
            return
        storage[:, first:room] = self.samples
        self.storage, self.samples, self.storage_start = storage, storage[:, first:], self.start - first

    def append_finite(self, samples: np.ndarray) -> int:
        """Add samples with zero in place of NaN and infinity. Return the number of columns that had any."""
        first, fresh = self.samples.shape[1], self.extend(samples.shape[1])
        if samples.dtype == np.complex64 and samples.T.flags.carray:
            total = _unweave(samples.T.reshape(-1), self.storage, first)
        else:
            with np.errstate(over="ignore", invalid="ignore"):
                fresh[...] = samples
                total = sum([np.vdot(row, row).real for row in fresh])
        if math.isfinite(total):
            return 0
        invalid = ~np.isfinite(fresh)
        fresh[invalid] = 0
        return int(invalid.any(axis=0).sum())

    def forget(self, before: int) -> None:
        """Drop the samples before a stream position."""
        spent = min(max(before - self.start, 0), self.samples.shape[1])
        self.samples, self.start = self.samples[:, spent:], self.start + spent

    def restart(self, position: int) -> None:
        """Drop every sample. The next one is at this stream position."""
        self.samples, self.start = self.samples[:, :0], position


@kernel
def _unweave(stream: np.ndarray, storage: np.ndarray, first: int) -> float:
    """Copy GNU Radio's vectors to the columns from `first`. Return a sum that is finite if all the samples are."""
    width, total, rest = len(storage), simd.splat(0j), 0.0
    whole = len(stream) // width & -LANES
    for n in range(0, whole, LANES):
        for m in range(width):
            if width == 2:
                values = simd.deinterleave(simd.load(stream, 2 * n), simd.load(stream, 2 * n + LANES))[m]
            else:
                values = simd.load_every(stream, n * width + m, width) if width > 1 else simd.load(stream, n)
            simd.store(storage, (m, first + n), values)
            total += values * 2.0**-30
    for n in range(whole * width, len(stream)):
        storage[n % width, first + n // width] = stream[n]
        rest += np.float64(stream[n].real) + stream[n].imag
    return rows.sum_of_parts(total) + rest


class WeightQueue:
    """The weights of a stream's samples. Most are 1, and only stretches with others are stored."""

    def __init__(self) -> None:
        self._stretches: deque[tuple[int, np.ndarray]] = deque()

    def add(self, start: int, weights: np.ndarray) -> None:
        """Note the weights from a stream position on, which is later than all before."""
        if len(weights) and weights.min() < 1:
            self._stretches.append((start, weights))

    def read(self, start: int, count: int) -> np.ndarray | None:
        """Return `count` weights from a stream position, or None if all are 1."""
        result = None
        for first, weights in self._stretches:
            part = weights[max(start - first, 0) : max(start + count - first, 0)]
            if len(part) and part.min() < 1:
                result = np.ones(count, np.float32) if result is None else result
                result[max(first - start, 0) :][: len(part)] = part
        return result

    def forget(self, before: int) -> None:
        """Drop the stretches that end before a stream position."""
        while self._stretches and self._stretches[0][0] + len(self._stretches[0][1]) <= before:
            self._stretches.popleft()
