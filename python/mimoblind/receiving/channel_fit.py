"""Every transmitter's channel at once, by weighted least squares on what is believed to have been sent."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.linalg

from ..phy.compiled import kernel
from .hypothesis import Hypothesis
from .noise import Noise, estimate_noise
from .tracking import track
from .window import Window

_MODEL_ERROR = 1e-4  # of the undecoded transmitters' energy: the least noise that the equaliser assumes
_RIDGE = 1e-4  # for taps closer than the band can tell apart


@dataclass(eq=False)
class ChannelFit:
    """What `fit_channel` leaves. The channels themselves are in the hypotheses' states."""

    window: Window
    hypotheses: list[Hypothesis]
    residual: np.ndarray  # (antennas, columns): the samples less DC and every transmitter's expected signal

    @cached_property
    def noise(self) -> Noise:
        window, hypotheses = self.window, self.hypotheses
        pending = [each for each in hypotheses if each.decoder.message is None]
        # Soft symbols follow the noise by as much as their variance is of the evidence's.
        decoders = {id(each.decoder): each.decoder for each in pending}.values()
        absorbed = sum(float(decoder.evidence[1] @ decoder.variance) for decoder in decoders) / 2
        span = _span(window, hypotheses)
        measurements = len(self.residual) * (span.stop - span.start) / window.oversampling
        floor = _MODEL_ERROR * sum(_energy(each.state.taps) for each in pending) / len(self.residual)
        return estimate_noise(window, self.residual, span, absorbed / measurements, floor)

    @property
    def noise_var(self) -> float:
        """The power per antenna and column of the noise in the signal's band, leaving out loud stretches."""
        return float(self.noise.variances.mean())

    def snr_db(self, hypothesis: Hypothesis) -> float:
        """Return a transmitter's Es/N0, averaged over the receive antennas and its own."""
        taps = hypothesis.state.taps
        assert taps is not None
        energy = np.einsum("mai,ij,maj->", taps.conj(), _overlap(self.window, taps.shape[2]), taps).real
        return 10 * math.log10(energy / taps[..., 0].size / self.noise_var + 1e-10)

    def without_others(self, hypothesis: Hypothesis) -> np.ndarray:
        """Return the samples with every other transmitter cancelled: SIC."""
        return self.residual + _flat_taps(hypothesis) @ hypothesis.waveforms(self.window)

    def refined(self) -> "ChannelFit":
        """Track each transmitter's carrier and clock on this fit's residual, and fit the taps again."""
        noise = self.noise
        for each in self.hypotheses:
            combiner, taps = whitened_span(noise.whitener, _flat_taps(each))
            track(each.state, self.window, taps @ each.waveforms(self.window), combiner @ self.residual, noise.weights)
        return fit_channel(self.window, self.hypotheses, noise.weights)


def fit_channel(window: Window, hypotheses: Sequence[Hypothesis], weights: np.ndarray | None = None) -> ChannelFit:
    """Set each hypothesis's taps, with its carrier and timing as they are. `weights` replace the window's."""
    weights = window.weights if weights is None else weights
    dc = np.full((1, len(weights)), bool(window.reach), dtype=np.complex64)  # the array functions' models have none
    regressors = np.concatenate([*(each.waveforms(window) for each in hypotheses), dc])
    adjoint = (regressors.conj() if weights.min() == 1 else regressors.conj() * weights).T
    gram = _gram(regressors, adjoint, hypotheses, weights)
    first = 0
    for each in hypotheses:  # uncertain symbols add to the energy, but not to the correlations
        lags = len(each.state.lags)
        for variance in _sent_variance(window, each, weights):
            gram[first : first + lags, first : first + lags] += variance * _overlap(window, lags)
            first += lags
    ridge = _RIDGE if window.reach and any(len(each.state.lags) > 1 for each in hypotheses) else 1e-6
    gram[np.diag_indices(len(gram))] += ridge * gram.diagonal().real + 1e-6
    solution = np.linalg.solve(gram.T, (window.samples @ adjoint).T).T.astype(np.complex64)

    first = 0
    for each in hypotheses:
        shape = (len(each.spreading.known), len(each.state.lags))
        each.state.taps = solution[:, first : first + shape[0] * shape[1]].reshape(-1, *shape)
        first += shape[0] * shape[1]
    return ChannelFit(window, list(hypotheses), window.samples - solution @ regressors)


def given_channel(window: Window, hypotheses: Sequence[Hypothesis], noise_vars: np.ndarray) -> ChannelFit:
    """Take the hypotheses' taps as they are, and independent noise of these variances (antennas,)."""
    expected = sum(_flat_taps(each) @ each.waveforms(window) for each in hypotheses)
    fit = ChannelFit(window, list(hypotheses), window.samples - expected)
    floor = _MODEL_ERROR * sum(_energy(each.state.taps) for each in hypotheses) / len(noise_vars) + 1e-12
    fit.noise = Noise(np.diag((noise_vars + floor) ** -0.5).astype(np.complex64), window.weights, noise_vars)
    return fit


def whitened_span(whitener: np.ndarray, taps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the fewest beams (rows, antennas) with white noise that keep all of `taps` (antennas, n), and the taps
    through them."""
    taps = whitener @ taps
    if len(taps) <= taps.shape[1]:
        return whitener, taps
    basis, triangle = np.linalg.qr(taps)
    return basis.conj().T @ whitener, triangle


def _gram(
    regressors: np.ndarray, adjoint: np.ndarray, hypotheses: Sequence[Hypothesis], weights: np.ndarray
) -> np.ndarray:
    """Return regressors @ adjoint. With equal weights, each antenna's first lag gives the rows of the later ones."""
    lags = [len(each.state.lags) for each in hypotheses for _ in each.spreading.known] + [1]
    delayed = np.ones(len(regressors), dtype=bool)
    delayed[np.cumsum(lags) - lags] = False
    if weights.min() < 1:
        delayed[:] = False
    gram = np.empty((len(regressors),) * 2, dtype=complex)
    gram[~delayed] = regressors[~delayed] @ adjoint
    _fill_delayed_rows(gram, delayed, regressors)
    return gram


@kernel
def _fill_delayed_rows(gram: np.ndarray, delayed: np.ndarray, rows: np.ndarray) -> None:
    """A `delayed` row is the one before it, a column later. So a product of two such changes only at its ends."""
    for i in range(len(gram)):
        for j in range(len(gram) if delayed[i] else 0):
            if delayed[j]:
                ends = rows[i, 0] * rows[j, 0].conjugate() - rows[i - 1, -1] * rows[j - 1, -1].conjugate()
                gram[i, j] = gram[i - 1, j - 1] + ends
            else:
                gram[i, j] = gram[j, i].conjugate()


def _flat_taps(hypothesis: Hypothesis) -> np.ndarray:
    assert hypothesis.state.taps is not None
    return hypothesis.state.taps.reshape(len(hypothesis.state.taps), -1)


def _energy(values: np.ndarray | None) -> float:
    return 0.0 if values is None else float(np.vdot(values, values).real)


def _span(window: Window, hypotheses: Sequence[Hypothesis]) -> slice:
    """Return the columns from the first transmitter's first slot to the last one's last."""
    states, step, columns = [each.state for each in hypotheses], window.oversampling, len(window.weights)
    first = min(state.start + state.lags.start for state in states)
    stop = max(state.start + state.lags.stop + (len(state.phase) - 1) * (step + state.drift) for state in states)
    first = min(max(round(first), 0), columns - step)
    return slice(first, min(max(round(stop), first + step), columns))


def _sent_variance(window: Window, hypothesis: Hypothesis, weights: np.ndarray) -> np.ndarray:
    """Return the weighted sum over the slots of each transmit antenna's variance."""
    state, decoder = hypothesis.state, hypothesis.decoder
    if decoder.message is not None:
        return np.zeros(len(hypothesis.spreading.known))
    columns = (state.peaks(window) + (state.lags.start + state.lags.stop) / 2).astype(int)
    heard = weights.take(columns, mode="clip") * ((columns >= 0) & (columns < len(weights))) * state.amplitude**2
    return hypothesis.spreading.variance(decoder.variance[::2] + decoder.variance[1::2]) @ heard


def _overlap(window: Window, lags: int) -> np.ndarray:
    """Return (lags, lags): the correlation of the pulse between taps."""
    if lags == 1:
        return np.ones((1, 1))
    pulse = window.pulse[0]
    return scipy.linalg.toeplitz(np.correlate(np.append(pulse, np.zeros(lags - 1)), pulse))
