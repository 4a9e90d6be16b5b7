"""A full-duplex node on one radio: sending a recording, and showing the receiver what was on the air when."""

import math
from collections.abc import Iterator
from fractions import Fraction

import numpy as np

from mimoblind import InputError
from mimoblind.recordings import Recording
from mimoblind.sync.node import PADDING, Health

from ..metadata.bursts import burst_tags
from ..metadata.time_tags import GapFinder, exact_time, exact_time_value
from ..runtime.base import Block, Tag
from .base import BaseRadio
from .events import BurstReports

MAX_OWN_BYTES = 1 << 30
_PIECE = 1 << 16


def load_own(recording: Recording, antennas: int, sample_rate: float) -> np.ndarray:
    """Return what a node is to send, (antennas, time), padded."""
    if recording.channels != antennas or recording.sample_rate not in (None, sample_rate):
        raise InputError(
            f"--own must hold {antennas} channels at {sample_rate:g} samples per second. Give tx0 from `mimoblind tx`."
        )
    padding = np.zeros((antennas, PADDING), dtype=np.complex64)
    pieces, size = [padding], 0
    for piece in recording.pieces():
        pieces.append(piece.samples)
        if (size := size + piece.samples.nbytes) > MAX_OWN_BYTES:
            raise InputError(f"--own is over the limit of {MAX_OWN_BYTES} bytes. Send less at a time.")
    samples = np.hstack([*pieces, padding])
    if not np.abs(samples).max() <= 1.001:
        raise InputError("--own has magnitudes above 1, which a radio would clip. Give tx0 from `mimoblind tx`.")
    return samples


class own_sender(Block):
    """Sends `samples` as one burst that begins with the radio's first received sample."""

    def __init__(self, samples: np.ndarray, radio: BaseRadio) -> None:
        super().__init__("mimoblind own sender", outputs=len(samples))
        self.health = Health()
        self.emitted = samples.shape[1]  # in all, so that simulated time waits for the whole burst
        self._samples, self._radio = samples, radio
        self._firsts: Iterator[int] = iter(range(0, samples.shape[1], _PIECE))
        self._reports = BurstReports(self.health)
        self.subscribe("async_msgs", self._reports.take)

    def generate(self) -> bool:
        if (first := next(self._firsts, None)) is not None:
            tags = []
            if not first:
                self._reports.expect(self._radio.start_time)
                tags = burst_tags(self.emitted, [Tag(0, "tx_time", exact_time_value(self._radio.start_time))])
            self.emit(self._samples[:, first : first + _PIECE], tags)
        return True  # it stays, for the radio's reports


class own_joiner(Block):
    """Appends to a vector of `antennas` the rows of `samples` that were being sent, also after an overflow."""

    def __init__(self, samples: np.ndarray, antennas: int, radio: BaseRadio) -> None:
        super().__init__("mimoblind own joiner", antennas, antennas + len(samples), vector_in=True, vector_out=True)
        self._samples, self._radio = samples, radio
        self._gaps = GapFinder(radio.sample_rate)
        self._position = 0  # in `samples`

    def process(self, samples: np.ndarray, tags: list[Tag]) -> None:
        parts = []
        for stretch in self._gaps.split(samples, tags):
            if stretch.time is not None:
                elapsed = exact_time(stretch.time) - self._radio.start_time
                self._position = max(math.floor(elapsed * Fraction(self._radio.sample_rate) + Fraction(1, 2)), 0)
            count = stretch.samples.shape[1]
            own = self._samples[:, self._position : self._position + count]
            parts.append(np.pad(own, ((0, 0), (0, count - own.shape[1]))))
            self._position += count
        self.emit(np.vstack([samples, np.hstack(parts)]), tags)
