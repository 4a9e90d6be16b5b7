"""What is believed of a packet's data symbols, between the equaliser and the code.

The n symbols count as 2n real values, I then Q. Evidence is (2, 2n) float32: the samples alone say that
log p(x) = evidence[0] x - evidence[1] x^2 / 2.
"""

from abc import ABC, abstractmethod

import numpy as np

from ..phy.compiled import brief_kernel, empty
from ..phy.constellations import Constellation
from . import demapper
from .decoding import Frame, FrameDecoder

_LEAST_PRECISION = 1e-3
_MOST_TRUST = 2.0  # the mean LLR between neighbouring points that `doubt` leaves


class SoftSymbols(FrameDecoder, ABC):
    """A frame's decoder that also keeps the mean and variance of the symbols, given evidence and code."""

    def __init__(self, frame: Frame | None, bits: int, alphabet: Constellation, symbols: int) -> None:
        super().__init__(frame, bits)
        self.alphabet = alphabet
        self.evidence = np.zeros((2, 2 * symbols), dtype=np.float32)
        self.mean: np.ndarray = np.zeros(2 * symbols, dtype=np.float32)
        self.variance: np.ndarray = self.mean + np.float32(0.5)
        self.gaussian_prior: np.ndarray | None = None  # the equaliser's last, in the form of evidence

    @abstractmethod
    def _demap(self) -> None:
        """Set `mean`, `variance` and `llrs` from `evidence` and `prior`."""

    @abstractmethod
    def _modulate(self, bits: np.ndarray) -> np.ndarray:
        """Return the symbols of these bits."""

    @property
    def symbols(self) -> np.ndarray:
        """The mean of each symbol, complex64; exact once the CRC has held."""
        return self.mean.view(np.complex64)

    @property
    def is_heard(self) -> np.ndarray:
        """Which symbols (n,) have any evidence."""
        return self.evidence[1, ::2] + self.evidence[1, 1::2] > _LEAST_PRECISION

    @property
    def doubts(self) -> np.ndarray:
        """The variance (n,) of each symbol that has evidence. One that has none yet counts as noise in a fit."""
        return _doubts(np.ascontiguousarray(self.variance), np.ascontiguousarray(self.evidence))

    @property
    def equalised(self) -> np.ndarray:
        """What the samples alone say that each symbol is, complex64."""
        return (self.evidence[0] / (self.evidence[1] + np.float32(1e-6))).view(np.complex64)

    def observe(self, evidence: np.ndarray) -> None:
        """Take new evidence."""
        self.evidence = evidence
        self._demap()

    def observe_symbols(self, symbols: np.ndarray, noise_var: float | np.ndarray) -> None:
        """Take unbiased symbols (n,) in Gaussian noise as the evidence."""
        precision = np.empty(len(self.mean) // 2, np.float32)
        precision[:], self.gaussian_prior = 2 / noise_var, None
        self.observe(
            symbol_evidence(np.ascontiguousarray(symbols, dtype=np.complex64).reshape(len(precision)), precision)
        )

    def forget(self, symbols: np.ndarray) -> None:
        """Drop the evidence on the symbols with these numbers, and all that the code and the equaliser made of it."""
        evidence = self.evidence.copy()
        evidence.reshape(2, -1, 2)[:, symbols] = 0
        self.prior, self.gaussian_prior = np.zeros_like(self.prior), None
        self.observe(evidence)

    def doubt(self) -> None:
        """Weaken a first estimate's evidence. It is sure of its errors, and the turbo loop would keep them."""
        if self.message is not None or self.gaussian_prior is not None:
            return
        spacing = np.sort(np.abs(self.alphabet.points - self.alphabet.points[0]))[1]
        usual_llr = float(self.evidence[1].mean() * spacing**2 / 2)
        if usual_llr > _MOST_TRUST:
            self.observe(self.evidence * np.float32(_MOST_TRUST / usual_llr))

    def decode(self) -> bool:
        """Try the CRC. Once it holds the symbols are known, and can be cancelled exactly."""
        if self.message is None and super().decode():
            assert self.message is not None
            self.accept(self.message)
        return self.message is not None

    def accept(self, message: tuple) -> None:
        """Take this as the frame's message."""
        assert self.frame is not None
        self.message = message
        self.fix(self._modulate(self.frame.encode(*message)))

    @property
    def data_symbols(self) -> np.ndarray:
        """The mean of the constellation's points that carry the frame."""
        return self.symbols

    def fix(self, symbols: np.ndarray) -> None:
        """Take these symbols as certain."""
        self.mean, self.variance = (
            symbols.astype(np.complex64).view(np.float32),
            np.zeros(len(self.variance), np.float32),
        )

    def consult_code(self) -> None:
        if self.frame is not None:
            super().consult_code()
            self._demap()


class MappedSymbols(SoftSymbols):
    """`symbols` points of a constellation, each of which carries bits of its own."""

    def __init__(self, frame: Frame | None, alphabet: Constellation, symbols: int) -> None:
        super().__init__(frame, symbols * alphabet.bits_per_symbol, alphabet, symbols)

    def _demap(self) -> None:
        prior = self.prior.reshape(-1, self.alphabet.bits_per_symbol)
        self.mean, self.variance, self.llrs = demapper.demap(self.evidence, prior, self.alphabet.points)

    def _modulate(self, bits: np.ndarray) -> np.ndarray:
        return self.alphabet.modulate(bits)


@brief_kernel
def symbol_evidence(symbols: np.ndarray, precision: np.ndarray) -> np.ndarray:
    """Return the evidence of complex64 symbols (n,), whose I and Q each have a float32 `precision` (n,)."""
    evidence = empty((2, 2 * len(symbols)), np.float32)
    for n in range(len(symbols)):
        evidence[0, 2 * n], evidence[0, 2 * n + 1] = symbols[n].real * precision[n], symbols[n].imag * precision[n]
        evidence[1, 2 * n] = evidence[1, 2 * n + 1] = precision[n]
    return evidence


@brief_kernel
def _doubts(variance: np.ndarray, evidence: np.ndarray) -> np.ndarray:
    doubts = empty(len(variance) // 2, np.float32)
    for n in range(len(doubts)):
        is_heard = evidence[1, 2 * n] + evidence[1, 2 * n + 1] > _LEAST_PRECISION
        doubts[n] = (variance[2 * n] + variance[2 * n + 1]) * is_heard
    return doubts
