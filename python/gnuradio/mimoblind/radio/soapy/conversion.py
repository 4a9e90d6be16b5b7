"""Digital down- and up-conversion between a link's samples and a radio's."""

from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import signal

_FILTER_REACH = 18  # samples of the link, either side of the filter's middle
_FULL_SCALE = 0.999  # most drivers let a larger value wrap around


@dataclass(frozen=True)
class Conversion:
    """The radio runs at `factor` times the link's sample rate, and the band's centre lies at `shift` Hz in that."""

    sample_rate: float
    factor: int
    shift: float

    @property
    def radio_rate(self) -> Fraction:
        return self.factor * Fraction(self.sample_rate)

    @property
    def delay(self) -> int:
        """Of the filter, in the radio's samples."""
        return len(self.taps) // 2

    @cached_property
    def taps(self) -> np.ndarray:
        """A low-pass filter that is flat to 0.4 of the link's sample rate, and 60 dB down from 0.5."""
        if self.factor == 1:
            return np.ones(1, dtype=np.float32)
        length = 2 * _FILTER_REACH * self.factor + 1
        return signal.firwin(length, 0.45, window=("kaiser", 5.65), fs=self.factor).astype(np.float32)


class UpConverter:
    """Turns one burst, given in pieces, into `factor` times as many samples of the radio, with no delay."""

    def __init__(self, conversion: Conversion, channels: int) -> None:
        factor = conversion.factor
        self._reach = conversion.delay // factor  # samples of the link
        self._held: np.ndarray = np.zeros((channels, self._reach), np.complex64)  # that the next outputs still need
        self._position = 0  # of the next output, in the link's samples
        self._turn = 2 * np.pi * conversion.shift / conversion.sample_rate  # radians in one of those
        # A polyphase filter, (taps, factor). Each column also turns by its share of the shift.
        phases = factor * np.pad(conversion.taps, (0, factor - 1)).reshape(-1, factor)[::-1]
        self._phases = (phases * np.exp(1j * self._turn * np.arange(factor) / factor)).astype(np.complex64)

    def convert(self, piece: np.ndarray, is_last: bool) -> np.ndarray:
        """Take (channels, n), and return (channels, about n * factor) within full scale."""
        samples = np.pad(np.hstack([self._held, piece]), ((0, 0), (0, self._reach * is_last)))
        count = max(samples.shape[1] - 2 * self._reach, 0)
        self._held = samples[:, count:]
        if not count:
            return samples[:, :0]
        windows = np.ascontiguousarray(sliding_window_view(samples, len(self._phases), axis=1), dtype=np.complex64)
        converted = windows @ self._phases
        if self._turn:
            converted *= np.exp(1j * self._turn * (self._position + np.arange(count)))[:, None].astype(np.complex64)
        self._position += count
        parts = np.nan_to_num(converted.view(np.float32), copy=False).clip(-_FULL_SCALE, _FULL_SCALE)
        return parts.view(np.complex64).reshape(len(samples), -1)
