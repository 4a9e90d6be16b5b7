"""What a Canceller misses when the echo has drifted since its fit."""

from functools import cached_property

import numpy as np

from ..phy.arrays import excerpt
from .canceller import Canceller
from .drift import fit_drift, is_drifting
from .echo import Echo
from .products import radiated
from .regression import Basis, split

_PREFIX = 12  # samples: an Echo made for this prefix has about a Canceller's taps


class DriftFollower:
    """Goes with the fit of `canceller` to `sent` and `received` (antennas, time).

    A reflector returns the transmitter's distortion along with its signal. The canceller has the two only as
    they come through the still paths, so an Echo's small model of the transmitter is learnt from the same samples.
    """

    def __init__(self, canceller: Canceller, sent: np.ndarray, received: np.ndarray) -> None:
        self._canceller, self._sent, self._received = canceller, sent, received

    def drift(self, sent: np.ndarray, span: range, predicted: np.ndarray, residual: np.ndarray) -> np.ndarray | None:
        """Return the drift in `residual`, or None if there is none.

        The prediction and the residual are (receive antennas, len(span)), for the columns `span` of `sent`.
        """
        canceller, reach = self._canceller, self._canceller.reach
        known = canceller.known_columns(sent.shape[1], span)
        whole = range(reach, reach + len(span))
        fitted, lags = whole[known], [canceller.lags] * len(sent)
        if len(fitted) < 4 * canceller.taps:
            return None
        aligned = canceller.aligned(sent, span)
        basis = Basis(aligned, lags)
        drifting = [m for m, row in enumerate(residual) if is_drifting(basis, row[known], fitted, lines_only=True)]
        if not drifting:
            return None
        drift = np.zeros_like(residual)
        for m in drifting:
            # The still echo is a reference too, so that a change of the whole costs one gain and no taps.
            still = excerpt(predicted[[m]] - canceller.dc[m], -reach, aligned.shape[1])
            references = np.vstack([self._radiated(aligned, m), still])
            drift[m] = fit_drift(references, [*lags, range(1)], residual[m, known], fitted, whole, with_dc=True)
        return drift

    def steady_training(self) -> np.ndarray:
        """Return the `received` of the fit without its drift, which a still model would take for noise."""
        echo, count = self._echo, self._received.shape[1]
        return self._received if echo.drift is None else self._received - excerpt(echo.drift, -echo.start, count)

    def _radiated(self, aligned: np.ndarray, antenna: int) -> np.ndarray:
        """Return what the transmitter makes of these samples, as one receive antenna has learnt it."""
        if self._canceller.model != "nonlinear":
            return aligned
        signal = split(aligned / self._echo.level)
        return radiated(signal, self._echo.product_weights[antenna])

    @cached_property
    def _echo(self) -> Echo:
        canceller, times = self._canceller, range(self._received.shape[1])
        span = times[canceller.known_columns(len(times), times)]
        aligned, received = canceller.aligned(self._sent, span), self._received[:, span.start : span.stop]
        return Echo(aligned, span.start - canceller.reach, received, span.start, _PREFIX, 0)
