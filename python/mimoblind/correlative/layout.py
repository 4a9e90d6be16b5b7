"""Where a frame's bits lie among a burst's white symbols. docs/correlative.md is the specification."""

from functools import lru_cache

import numpy as np

from ..phy.constellations import constellation
from ..phy.framing import FixedFrame, RepeatedFrame
from ..phy.pulses import shaped_length
from ..phy.sequences import whitening_bits
from .settings import CorrelativeLink

_LEAST_BITS = 1000  # a shorter codeword is repeated: the blind statistics and the marker need the length
_MARKER_SHARE = 50  # data symbols for each known one
_LONGEST_MARKER = 32
_REPEAT_STREAM, _MARKER_STREAM = 64, 128  # of the whitening sequence, plus the user's number


class UserLayout:
    """One user's burst: data, a short marker in the middle that settles position and rotation, and more data."""

    def __init__(self, link: CorrelativeLink, user: int) -> None:
        self._made_from, once = (link, user), FixedFrame(link, user)
        self._alphabet = alphabet = constellation(link.modulation)
        width = alphabet.bits_per_symbol
        data_symbols = alphabet.symbol_count(max(once.bits, _LEAST_BITS))
        marker_bits = whitening_bits(width * min(data_symbols // _MARKER_SHARE, _LONGEST_MARKER), _MARKER_STREAM + user)
        self.marker = alphabet.modulate(marker_bits)
        self.marker_start = data_symbols // 2
        self.symbols = data_symbols + len(self.marker)
        self.data = np.r_[: self.marker_start, self.marker_start + len(self.marker) : self.symbols]
        self.burst_samples = shaped_length(self.symbols + link.lag, link.samples_per_symbol)

        self.frame = RepeatedFrame(once, width * data_symbols, _REPEAT_STREAM + user)
        self._ones = alphabet.labels.astype(np.float32)  # (points, bits)
        self._zeros = 1 - self._ones
        turned = alphabet.rotations[:, None, None] * self.marker[:, None]
        self.marker_labels = np.abs(turned - alphabet.points).argmin(axis=2)  # (rotations, marker)
        self.marker_prior = np.zeros((self.symbols, len(alphabet.points)), dtype=np.float32)
        self.marker_prior[self.marker_start :][: len(self.marker)] = -20 * (self.marker[:, None] != alphabet.points)

    def __reduce__(self) -> tuple:
        """A decoder process has its own copy."""
        return layout, self._made_from

    def white_symbols(self, bits: np.ndarray) -> np.ndarray:
        """Return the symbols (self.symbols,) that enter the correlative filter, for the frame's bits on air."""
        data = self._alphabet.modulate(bits)
        return np.concatenate([data[: self.marker_start], self.marker, data[self.marker_start :]])

    def llrs(self, probabilities: np.ndarray) -> np.ndarray:
        """Return the LLRs of the bits on air from the probabilities (symbols, points)."""
        data = probabilities.take(self.data, axis=0)
        return np.log((data @ self._zeros) / (data @ self._ones)).ravel()

    def log_prior(self, llrs: np.ndarray) -> np.ndarray:
        """Return the prior (symbols, points) that LLRs of the bits on air and the marker make."""
        if not llrs.any():
            return self.marker_prior
        data = -llrs.reshape(len(self.data), -1) @ self._ones.T
        marker = self.marker_prior[self.marker_start :][: len(self.marker)]
        return np.concatenate([data[: self.marker_start], marker, data[self.marker_start :]])


@lru_cache(maxsize=64)
def layout(link: CorrelativeLink, user: int) -> UserLayout:
    return UserLayout(link, user)
