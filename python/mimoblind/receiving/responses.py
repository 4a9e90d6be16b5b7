"""A channel as it is seen with no model of it: in every block of time, and at every lag near the known paths."""

from typing import NamedTuple

import numpy as np

from ..phy import simd
from ..phy.compiled import kernel, zeros
from ..phy.rows import whole_vectors
from ..phy.simd import LANES, load, load_padded, store_within
from .channel_fit import ChannelFit
from .delayed_rows import block_correlations
from .hypothesis import Hypothesis
from .least_squares import slot_sums
from .scattering import pulse_overlap

_ECHO_REACH = 12  # symbols on each side of the known paths in which others are sought
_FARTHEST = 40  # symbols from the first estimate of the arrival


class Responses(NamedTuple):
    """A transmitter's channel as the matched filter sees it in each block."""

    lags: range
    # (whitened antennas * transmit antennas, lags, blocks), in unit noise, without the CFO's turn along the lags
    gains: np.ndarray
    power: np.ndarray  # (lags,) their mean
    missed: float  # the highest power at any lag of a still response that the taps lack, over that of the noise
    energy: float  # sent per antenna and block, by whose root the gains have been multiplied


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
    sure = slot_sums(window, hypothesis, sent.real**2 + sent.imag**2, noise.weights, blocks, spacing).sum(axis=0)
    unsure = np.zeros(blocks)
    if not decoder.message:
        variance = hypothesis.spreading.variance(decoder.doubts)
        unsure = slot_sums(window, hypothesis, variance, noise.weights, blocks, spacing).sum(axis=0)
    total = sure + unsure
    places = np.flatnonzero(total > 0.3 * total.max())
    if not len(places):
        return None
    first, stop = int(places[0]), int(places[-1]) + 1
    energy = float(total[first:stop].sum()) / (stop - first) / antennas

    lines = hypothesis.delayed(window, lags, len(window.weights)).values.reshape(antennas, -1)
    back = np.exp(-1j * state.turn(window) * np.arange(lags.start, lags.stop))
    gains = block_correlations(fit.white_residual, lines, back / energy**0.5, spacing, first, stop)
    taps = (noise.whitener @ state.flat_taps()).reshape(len(gains), *state.taps.shape[2:])
    shares = (unsure[first:stop] / (energy * antennas)).astype(np.float32)
    own = state.lags.start - lags.start
    power, missed = _add_taps(gains, taps, back * energy**0.5, pulse_overlap(window, len(lags)), own, first, shares)
    return Responses(lags, gains, power, missed, energy)


@kernel
def _add_taps(
    gains: np.ndarray,
    taps: np.ndarray,
    scales: np.ndarray,
    overlap: np.ndarray,
    own: int,
    first: int,
    unsure: np.ndarray,
) -> tuple[np.ndarray, float]:
    """Add to `gains` what the `taps` (rows, their lags, knots) took out of the residual, times each lag's `scales`.
    They begin at lag number `own`, and the gains at block `first`. Return Responses.power and .missed.

    The share `unsure` (blocks,) of the symbols' power was sent too, but was not cancelled.
    """
    rows, lags, blocks = gains.shape
    middles = zeros((taps.shape[1], whole_vectors(blocks)), np.complex64)
    power, missed, moves = zeros(lags), zeros(lags), int(taps.shape[2] > 1)
    for row in range(rows):
        for i in range(len(middles)):
            for block in range(blocks):
                knot = np.uint64((first + block) * moves)
                middles[i, block] = (taps[row, i, knot] + taps[row, i, knot + np.uint64(moves)]) * (scales[own + i] / 2)
        for lag in range(lags):
            squares, summed = simd.splat(0), simd.splat(0j)
            for block in range(0, blocks, LANES):
                fitted = simd.splat(0j)
                for i in range(len(middles)):
                    fitted += load(middles, (i, block)) * overlap[lag, np.uint64(own + i)]
                left = load_padded(gains, (row, lag, block)) - fitted * load_padded(unsure, block)
                store_within(gains, (row, lag, block), left + fitted)
                squares, summed = squares + simd.power(left + fitted), summed + left
            power[lag] += simd.total(squares) / (rows * blocks)
            missed[lag] += (simd.total(summed).real ** 2 + simd.total(summed).imag ** 2) / (rows * blocks)
    highest = 0.0
    for lag in range(lags):
        highest = max(highest, missed[lag])
    return power, highest
