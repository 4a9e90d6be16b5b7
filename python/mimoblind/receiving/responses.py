"""A channel as it is seen with no model of it: in every block of time, and at every lag near the known paths."""

from typing import NamedTuple

import numpy as np

from ..phy import simd
from ..phy.compiled import kernel
from ..phy.simd import LANES, load
from .channel_fit import ChannelFit
from .hypothesis import Hypothesis
from .least_squares import slot_sums
from .scattering import pulse_overlap

_ECHO_REACH = 12  # symbols on each side of the known paths in which others are sought
_FARTHEST = 40  # symbols from the first estimate of the arrival


class Responses(NamedTuple):
    """A transmitter's channel as the matched filter sees it in each block."""

    lags: range
    # (whitened antennas, transmit antennas, lags, blocks), with the CFO's turn along the lags taken out
    fitted: np.ndarray  # the part that the taps hold; one block stands for all if they are still
    missed: np.ndarray  # the part that the residual holds
    energy: float  # sent per antenna and block; the noise in `missed` has its inverse as power


def responses(fit: ChannelFit, hypothesis: Hypothesis) -> Responses | None:
    """Return the channel in the blocks where the transmitter was heard, or None if there are none."""
    window, state, decoder, noise = fit.window, hypothesis.state, hypothesis.decoder, fit.noise
    assert state.taps is not None
    (blocks, spacing), antennas = window.blocks(), len(hypothesis.spreading.known)
    reach, limit = _ECHO_REACH * window.oversampling, _FARTHEST * window.oversampling
    lags = range(
        min(max(state.lags.start - reach, -limit), state.lags.start),
        max(min(state.lags.stop + reach, limit), state.lags.stop),
    )
    sent = hypothesis.spreading.spread(decoder.symbols)
    powers = [(sent.real**2 + sent.imag**2).sum(axis=0)]
    powers += [] if decoder.message else [hypothesis.spreading.variance(decoder.doubts).sum(axis=0)]
    sums = slot_sums(window, hypothesis, np.array(powers), noise.weights, blocks, spacing) / antennas
    total = sums.sum(axis=0)
    places = np.flatnonzero(total > 0.3 * total.max())
    if not len(places):
        return None
    heard = slice(places[0], places[-1] + 1)
    energy = float(total[heard].sum()) / len(total[heard])

    left = noise.whitener @ (fit.residual * noise.weights)
    lines = hypothesis.waveforms(window, range(lags.stop - 1, lags.stop), blocks * spacing + len(lags) + LANES)
    back = np.exp(-1j * state.turn(window) * np.arange(lags.start, lags.stop)).astype(np.complex64)[:, None]
    missed = _block_correlations(left, lines, back[:, 0] / np.float32(energy), spacing, heard.start, heard.stop)

    own = slice(state.lags.start - lags.start, state.lags.stop - lags.start)
    taps = (noise.whitener @ state.flat_taps()).reshape(state.taps.shape) * back[own]
    taps = taps if taps.shape[3] == 1 else (taps[..., :-1] + taps[..., 1:])[..., heard] / 2
    fitted = pulse_overlap(window, len(lags))[:, own].astype(np.complex64) @ taps
    if not decoder.message:  # the uncertain part of a symbol is sent too, and was not cancelled
        missed -= fitted * (sums[1, heard] / energy).astype(np.float32)
    return Responses(lags, fitted, missed, energy)


@kernel
def _block_correlations(
    left: np.ndarray, lines: np.ndarray, scales: np.ndarray, spacing: int, first: int, stop: int
) -> np.ndarray:
    """Correlate each row of `left` with each of `lines`, which begin lags - 1 columns early, in the blocks from
    `first` to `stop`. Return (rows, lines, lags, blocks), times each lag's `scales`."""
    lags = len(scales)
    result, lanes = np.empty((len(left), len(lines), lags, stop - first), np.complex64), np.empty(LANES, np.complex64)
    for a in range(len(lines)):
        for m in range(len(left)):
            for block in range(first, stop):
                for j in range(0, lags, LANES):
                    along = across = simd.splat(0j)
                    for n in range(block * spacing, min((block + 1) * spacing, left.shape[1])):
                        x, y = left[m, np.uint64(n)], load(lines, (a, n + j))
                        along, across = along + x.real * y, across + x.imag * y
                    simd.store(lanes, 0, simd.conjugate(along - 1j * across))
                    for lane in range(min(LANES, lags - j)):
                        lag = np.uint64(lags - 1 - j - lane)
                        result[m, a, lag, np.uint64(block - first)] = lanes[lane] * scales[lag]
    return result
