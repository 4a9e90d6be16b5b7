"""The demapper of correlative coding: beliefs in a user's coloured symbols, through the filter's trellis."""

import numpy as np

from ..receiving.soft_symbols import SoftSymbols
from . import trellis
from .coding import apply_signature, signature
from .layout import UserLayout
from .model import Model


class ColouredSymbols(SoftSymbols):
    """`count` coloured symbols: a whole burst if its `layout` is known, and otherwise a cut from a stream."""

    def __init__(self, model: Model, user: int, count: int, layout: UserLayout | None = None) -> None:
        super().__init__(layout.frame if layout else None, layout.frame.bits if layout else 0, model.alphabet, count)
        self.model, self.layout, self.g = model, layout, signature(user, model.users)
        self.probabilities = np.empty((0, 0))  # (white symbols, points)
        self.white = np.empty(0, dtype=np.complex64)  # the mean of each white symbol

    @property
    def uncertainty(self) -> float:
        return super().uncertainty if self.layout else 2 * float(self.variance.mean())

    @property
    def data_symbols(self) -> np.ndarray:
        return self.white[self.layout.data] if self.layout else self.white

    @property
    def error_rate(self) -> float:
        """The share of the white symbols that are expected to be wrong, leaving out a cut's half-heard ends."""
        edge = 0 if self.layout else min(self.model.lag + self.model.taps, len(self.probabilities) // 4)
        return 1 - float(self.probabilities[edge : -edge or None].max(axis=1).mean())

    def most_likely(self) -> np.ndarray:
        """Return the white symbols of a cut from a stream, by the evidence alone: MLSE."""
        precision = self.evidence[1, ::2]
        weights = np.minimum(precision / (np.median(precision) + 1e-30), 1).astype(float)
        return trellis.mlse(self.equalised, self.g, self.model.lag, self.model.alphabet.points, False, weights)

    def decide(self) -> None:
        """Take those as certain."""
        self.white, lag = self.most_likely(), self.model.lag
        self.fix(apply_signature(self.white, self.g, lag)[lag:-lag])

    def _demap(self) -> None:
        layout, points = self.layout, self.model.alphabet.points
        prior = layout.log_prior(self.prior) if layout else None
        belief = trellis.believe(self.evidence, self.g, self.model.lag, points, bool(layout), prior)
        self.probabilities, self.white = belief.probabilities, belief.white
        self.mean, self.variance = belief.coloured.view(np.float32), (belief.variances * (0.5 + 0.5j)).view(np.float32)
        if layout:
            self.llrs = layout.llrs(belief.probabilities) - self.prior

    def _modulate(self, bits: np.ndarray) -> np.ndarray:
        assert self.layout is not None
        self.white = self.layout.white_symbols(bits).astype(np.complex64)
        return apply_signature(self.white, self.g, self.model.lag)
