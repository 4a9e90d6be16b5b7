"""How a scheme lays a packet's symbols over a transmitter's antennas and time slots."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ..phy.compiled import brief_kernel, zeros


@dataclass(frozen=True, eq=False)
class Spreading:
    """In slot k, antenna a sends known[a, k] plus, for each term t, gain[a, t, k] times the data symbol number
    symbol[t, k], conjugated where conjugate[t, k]. A space-time code has one term, and modulation matrices have
    one per stream."""

    symbol: np.ndarray  # (terms, slots) int64; -1 for none
    gain: np.ndarray  # (antennas, terms, slots) complex64
    conjugate: np.ndarray  # (terms, slots) bool
    known: np.ndarray  # (antennas, slots) complex64: training and pilots

    @classmethod
    def of(cls, symbol: np.ndarray, gain: np.ndarray, conjugate: np.ndarray | None = None) -> "Spreading":
        """Return a spreading with nothing known."""
        return cls(
            np.ascontiguousarray(symbol, dtype=np.int64),
            np.ascontiguousarray(gain, dtype=np.complex64),
            np.zeros(symbol.shape, dtype=bool) if conjugate is None else np.ascontiguousarray(conjugate),
            np.zeros((len(gain), symbol.shape[1]), dtype=np.complex64),
        )

    @staticmethod
    @lru_cache(maxsize=16)
    def plain(symbols: int) -> "Spreading":
        """One antenna sends one symbol per slot."""
        return Spreading.of(np.arange(symbols)[None], np.ones((1, 1, symbols)))

    @property
    def slots(self) -> int:
        return self.known.shape[1]

    @property
    def busy_slots(self) -> int:
        """The slots in which anything is sent."""
        return int(np.count_nonzero((self.symbol >= 0).any(axis=0) | self.known.any(axis=0)))

    def with_known(self, positions: np.ndarray, values: np.ndarray | complex) -> "Spreading":
        """Fix the symbols at `positions`, and number the others afresh in their order."""
        fixed = np.zeros(self.symbol.max() + 1, dtype=np.complex64)
        fixed[positions] = values
        is_data = np.ones(len(fixed), dtype=bool)
        is_data[positions] = False
        numbers = np.append(np.where(is_data, np.cumsum(is_data) - 1, -1), -1)
        return Spreading(numbers[self.symbol], self.gain, self.conjugate, self.spread(fixed))

    def after(self, preamble: np.ndarray) -> "Spreading":
        """Put known slots (antennas, n) in front."""
        count = preamble.shape[1]
        return Spreading(
            np.hstack([np.full((len(self.symbol), count), -1), self.symbol]),
            np.dstack([np.zeros((*self.gain.shape[:2], count), dtype=np.complex64), self.gain]),
            np.hstack([np.zeros((len(self.symbol), count), dtype=bool), self.conjugate]),
            np.hstack([preamble.astype(np.complex64), self.known]),
        )

    def spread(self, symbols: np.ndarray) -> np.ndarray:
        """Return what the antennas send (antennas, slots) for these data symbols, complex64."""
        return _spread(self.symbol, self.gain, self.conjugate, self.known, symbols)

    def variance(self, variances: np.ndarray) -> np.ndarray:
        """Return the variance (antennas, slots) of what is sent, from those of the data symbols."""
        return _variance(self.symbol, self.gain, np.ascontiguousarray(variances, dtype=np.float32))


@brief_kernel
def _spread(
    symbol: np.ndarray, gain: np.ndarray, conjugate: np.ndarray, known: np.ndarray, symbols: np.ndarray
) -> np.ndarray:
    sent = known.copy()
    for term in range(len(symbol)):
        for k in range(symbol.shape[1]):
            if symbol[term, k] >= 0:
                value = symbols[np.uint64(symbol[term, k])]
                value = np.conj(value) if conjugate[term, k] else value
                for antenna in range(len(sent)):
                    sent[antenna, k] += gain[antenna, term, k] * value
    return sent


@brief_kernel
def _variance(symbol: np.ndarray, gain: np.ndarray, variances: np.ndarray) -> np.ndarray:
    sent = zeros((len(gain), symbol.shape[1]), np.float32)
    for antenna in range(len(gain)):
        for term in range(len(symbol)):
            for k in range(symbol.shape[1]):
                if symbol[term, k] >= 0:
                    own = gain[antenna, term, k]
                    sent[antenna, k] += (own.real**2 + own.imag**2) * variances[np.uint64(symbol[term, k])]
    return sent
