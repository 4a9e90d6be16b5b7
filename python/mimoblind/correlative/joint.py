"""All users at once: least-squares channels from the beliefs, and better symbols from the channels."""

from collections.abc import Sequence

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view

from .source import Source

_GUARD = 32  # columns that keep the equaliser's circular convolution from wrapping


def delayed(waveform: np.ndarray, first: int, taps: int, time: int) -> np.ndarray:
    """Return (taps, time), whose [l, k] is waveform[k - first - l], or zero beyond its ends."""
    line = np.zeros(time + taps - 1, dtype=waveform.dtype)
    start = first + taps - 1
    part = waveform[max(-start, 0) : max(len(line) - start, 0)]
    line[max(start, 0) :][: len(part)] = part
    return sliding_window_view(line, time)[::-1]


class Fit:
    """The channels that best explain `received` (outputs, time) by `sources`.

    `spare` adds taps on both sides. With `drift` each tap may change linearly through the block, as it does
    when sample clocks differ; `channel` is then its value in the middle. Only `columns` are fitted.
    """

    def __init__(
        self,
        received: np.ndarray,
        sources: Sequence[Source],
        spare: int = 0,
        drift: bool = False,
        columns: np.ndarray | slice = slice(None),
    ) -> None:
        self.received, self.sources, self._spare, self._drift = received, list(sources), spare, drift
        self._taps = sources[0].model.taps + 2 * spare
        inputs = self._inputs([source.waveform for source in sources])
        fitted, targets = inputs[:, columns], received[:, columns]
        adjoint = fitted.conj().T
        doubt = np.repeat([source.belief.variance + 1e-6 for source in sources], self._taps) * len(adjoint)
        gram = fitted @ adjoint + np.diag(np.concatenate([doubt, doubt / 3]) if drift else doubt)
        self._weights = np.linalg.solve(gram.T, (targets @ adjoint).T).T.astype(received.dtype)
        self.residual = received - self._weights @ inputs
        left = self.residual[:, columns]
        freedom = max(len(adjoint) - len(inputs), 1) * len(received)
        self.noise_var = float(np.vdot(left, left).real) / freedom
        # (sources, outputs, taps)
        self.channel = self._weights[:, : len(doubt)].reshape(len(received), len(sources), -1).swapaxes(0, 1)

    def _inputs(self, waveforms: list[np.ndarray]) -> np.ndarray:
        time = self.received.shape[1]
        pairs = zip(waveforms, self.sources, strict=True)
        inputs = np.concatenate([delayed(w, source.first - self._spare, self._taps, time) for w, source in pairs])
        return np.concatenate([inputs, inputs * np.linspace(-1, 1, time, dtype=np.float32)]) if self._drift else inputs

    def equalise(self) -> None:
        """Give each source a new estimate, through this channel. There must be no spare taps."""
        cancelled = self._weights @ self._inputs([source.extrinsic()[0] for source in self.sources])
        equalise(self.received - cancelled, self.channel, self.sources, self.noise_var)


def equalise(residual: np.ndarray, channel: np.ndarray, sources: Sequence[Source], noise_var: float) -> None:
    """Give each source a new estimate: its extrinsic waveform, plus its share of the `residual` that those leave.

    The filter has the least mean squared error for `channel` (sources, outputs, taps), frequency by frequency.
    """
    waveforms, variances = zip(*(source.extrinsic() for source in sources), strict=True)
    size = scipy.fft.next_fast_len(residual.shape[1] + channel.shape[2] + _GUARD)
    response = scipy.fft.fft(channel, size)
    matched = np.einsum("pnf,nf->fp", response.conj(), scipy.fft.fft(residual, size))
    gram = np.einsum("pnf,qnf->fpq", response.conj(), response)
    noise = (noise_var + 1e-6 * float(np.abs(gram).max()) + 1e-20) * np.eye(len(sources))
    inverse = np.linalg.inv(gram * np.array(variances) + noise)
    gains = np.maximum(np.einsum("fpq,fqp->p", inverse, gram).real / size, 1e-6)
    updates = scipy.fft.ifft(np.einsum("fpq,fq->pf", inverse, matched) / gains[:, None]).astype(np.complex64)
    for source, waveform, variance, update, gain in zip(sources, waveforms, variances, updates, gains, strict=True):
        share = update.take(source.first + np.arange(len(waveform)), mode="wrap")
        source.observe(waveform + share, min(max(float(1 / gain - variance), 1e-6), 1e3))


def align(received: np.ndarray, sources: Sequence[Source], spare: int, causal: bool = True) -> None:
    """Move each source by up to `spare` symbols, so that its taps hold the most energy.

    A channel shorter than the taps comes first among them if `causal`, and otherwise lies in their middle.
    """
    fit, taps = Fit(received, sources, spare), sources[0].model.taps
    for source, channel in zip(sources, fit.channel, strict=True):
        energy = np.sum(np.abs(channel) ** 2, axis=0)
        weights = np.ones(taps) if causal else 1 - 0.2 * np.linspace(-1, 1, taps) ** 2
        shift = int(np.convolve(energy, weights, "valid").argmax())
        while causal and shift < 2 * spare and energy[shift] < tap_floor(fit.noise_var, received.shape, energy):
            shift += 1
        source.first += shift - spare


def tap_floor(noise_var: float, shape: tuple[int, ...], energies: np.ndarray) -> float:
    """Return the energy that a fitted tap seldom reaches by noise alone, in a block of `shape`."""
    outputs, time = shape
    return float(noise_var * (outputs + 4 * np.sqrt(outputs) + 3) / time + 1e-6 * energies.max())
