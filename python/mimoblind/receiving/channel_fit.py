"""Every transmitter's channel at once, fitted to what is believed to have been sent, and the noise that is left."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from .hypothesis import ChannelState, Hypothesis, pending_decoders
from .least_squares import solve_taps
from .noise import TRUSTED, Noise, estimate_noise
from .scattering import pulse_overlap
from .tracking import track
from .window import Window

_MODEL_ERROR = 1e-4  # of the undecoded transmitters' energy: the least noise that the equaliser assumes
_FEW_ANTENNAS = 2  # up to which fewer beams save less than finding them costs


@dataclass(eq=False)
class ChannelFit:
    """What `fit_channel` leaves. The channels themselves are in the hypotheses' states."""

    window: Window
    hypotheses: list[Hypothesis]
    residual: np.ndarray  # (antennas, columns): the samples less DC and every transmitter's expected signal
    freedom: float = 0.0  # values that were fitted on each antenna, as far as they are not held by a prior

    @cached_property
    def noise(self) -> Noise:
        window, hypotheses = self.window, self.hypotheses
        pending = [each for each in hypotheses if each.decoder.message is None]
        # Soft symbols follow the noise by as much as their variance is of the evidence's.
        absorbed = sum(float(decoder.evidence[1] @ decoder.variance) for decoder in pending_decoders(pending)) / 2
        span, antennas = self.span, len(self.residual)
        symbols = (np.count_nonzero(window.weights[span] >= TRUSTED) + 1e-9) / window.oversampling
        floor = _MODEL_ERROR * sum(_energy(each.state) for each in pending) / antennas
        return estimate_noise(window, self.residual, span, (absorbed / antennas + self.freedom) / symbols, floor)

    @cached_property
    def white_residual(self) -> np.ndarray:
        """The residual, whitened and weighted."""
        return self.noise.whitener @ (self.residual * self.noise.weights)

    def with_noise(self, noise: Noise, **changes: Any) -> "ChannelFit":
        """Return a copy with some fields changed, whose noise is given."""
        changed = replace(self, **changes)
        changed.noise = noise
        return changed

    @property
    def span(self) -> slice:
        """The columns from the first transmitter's first slot to the last one's last."""
        states, step = [each.state for each in self.hypotheses], self.window.oversampling
        first = min(state.start + state.lags.start for state in states)
        stop = max(state.start + state.lags.stop + (len(state.phase) - 1) * (step + state.drift) for state in states)
        first = min(max(round(first), 0), len(self.window.weights) - step)
        return slice(first, min(max(round(stop), first + step), len(self.window.weights)))

    @cached_property
    def noise_var(self) -> float:
        """The power per antenna and column of the noise in the signal's band, leaving out loud stretches."""
        return float(self.noise.variances.sum()) / len(self.residual)

    def snr_db(self, hypothesis: Hypothesis) -> float:
        """Return a transmitter's Es/N0, averaged over the receive antennas and its own."""
        return 10 * math.log10(self.energy(hypothesis) / self.noise_var + 1e-10)

    def energy(self, hypothesis: Hypothesis) -> float:
        """Return the energy that arrives per slot, averaged over time, the receive antennas and its own."""
        state = hypothesis.state
        assert state.taps is not None
        if len(state.lags) == 1:
            return float(np.vdot(state.taps, state.taps).real) / state.taps.size
        lags = np.arange(len(state.lags))
        taps = state.taps.swapaxes(2, 3).reshape(-1, len(lags)) * np.exp(-1j * state.turn(self.window) * lags)
        return float(np.vdot(taps, taps @ pulse_overlap(self.window, len(lags))).real) / len(taps)

    def without_others(self, hypothesis: Hypothesis) -> np.ndarray:
        """Return the samples with every other transmitter cancelled: SIC."""
        return self.residual + hypothesis.signal(self.window)

    def refined(self) -> "ChannelFit":
        """Track each transmitter's carrier and clock on this fit's residual, and fit the taps again."""
        self.track()
        return fit_channel(self.window, self.hypotheses, self.noise.weights)

    def track(self) -> None:
        """Make the first half of `refined`."""
        noise = self.noise
        for each in self.hypotheses:
            combiner, taps = whitened_span(noise.whitener, each.state.flat_taps())
            track(each.state, self.window, each.signal(self.window, taps), combiner @ self.residual, noise.weights)


def fit_channel(window: Window, hypotheses: Sequence[Hypothesis], weights: np.ndarray | None = None) -> ChannelFit:
    """Set each hypothesis's taps, with its carrier and timing as they are. `weights` replace the window's."""
    residual, freedom = solve_taps(window, hypotheses, window.weights if weights is None else weights)
    return ChannelFit(window, list(hypotheses), residual, freedom)


def given_channel(window: Window, hypotheses: Sequence[Hypothesis], noise_vars: np.ndarray) -> ChannelFit:
    """Take the hypotheses' taps as they are, and independent noise of these variances (antennas,)."""
    fit = ChannelFit(window, list(hypotheses), window.samples - sum(each.signal(window) for each in hypotheses))
    floor = _MODEL_ERROR * sum(_energy(each.state) for each in hypotheses) / len(noise_vars) + 1e-12
    return fit.with_noise(Noise(np.diag((noise_vars + floor) ** -0.5).astype(np.complex64), window.weights, noise_vars))


def whitened_span(whitener: np.ndarray, taps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the fewest beams (rows, antennas) with white noise that keep all of `taps` (antennas, n), and the taps
    through them."""
    taps = whitener @ taps
    if len(taps) <= max(taps.shape[1], _FEW_ANTENNAS):
        return whitener, taps
    basis, triangle = np.linalg.qr(taps)
    return basis.conj().T @ whitener, triangle


def _energy(state: ChannelState) -> float:
    return 0.0 if state.taps is None else float(np.vdot(state.taps, state.taps).real) / state.taps.shape[3]
