"""Keeping the strongest stretch of a stream, so that it can be looked at again without a second pass."""

from collections import deque

import numpy as np

from ..link import Link

_MOST_VALUES = 1 << 22  # samples of all channels together
_STRIDE = 61  # a piece is judged by a few of its samples, which costs next to nothing


class Excerpt:
    """Give `add` every piece (antennas, time) of a recording at `sample_rate`. It keeps them without copying."""

    def __init__(self, link: Link, sample_rate: float) -> None:
        longest_burst = 16 * (link.packet_size + 32) * link.symbol_samples  # coded BPSK
        wanted = max(1 << 18, 4 * longest_burst) * sample_rate / link.sample_rate
        self._span = int(min(wanted, _MOST_VALUES // link.receive_antennas))
        self._antennas = link.receive_antennas
        self._recent: deque[np.ndarray] = deque()
        self._recent_start = self._position = 0
        self._kept: tuple[int, list[np.ndarray]] = (0, [])
        self._strongest = -1.0
        self._due: int | None = None  # where the stretch about the strongest piece will be complete

    def add(self, samples: np.ndarray) -> None:
        few = np.array(samples[:, ::_STRIDE], complex, order="C")
        means = few.sum(axis=1) / few.shape[1]
        power = np.vdot(few, few).real / few.shape[1] - np.vdot(means, means).real  # `var` takes far longer
        if power > 1.2 * self._strongest:
            self._strongest, self._due = power, max(self._position + samples.shape[1] + self._span // 4, self._span)
        self._recent.append(samples)
        self._position += samples.shape[1]
        while self._position - self._recent_start - self._recent[0].shape[1] >= self._span:
            self._recent_start += self._recent.popleft().shape[1]
        if self._due is not None and self._position >= self._due:
            self._kept, self._due = (self._recent_start, list(self._recent)), None

    def take(self) -> tuple[int, np.ndarray]:
        """Return the stretch's position in the stream, and its samples."""
        start, pieces = self._kept if self._due is None else (self._recent_start, list(self._recent))
        return start, np.hstack([np.empty((self._antennas, 0), np.complex64), *pieces])
