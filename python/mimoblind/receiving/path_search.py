"""Finding a transmitter by its known symbols when its energy is scattered over many paths."""

from typing import NamedTuple

import numpy as np

from ..phy.fourier import power_spectra, transform_size, twiddles
from .delayed_rows import block_correlations
from .hypothesis import ChannelState, Hypothesis
from .scattering import Scattering, delay_profile, noise_level
from .window import Window

_CHUNK_TURN = 0.15  # most cycles of CFO within the columns that are added before the FFT
_PATH_CHANCE = 0.03  # that noise alone adds to the score at a lag


class Paths(NamedTuple):
    state: ChannelState  # with no taps yet
    score: float  # the energy of all paths above the noise; about its log-likelihood in nats


def find_paths(window: Window, samples: np.ndarray, hypothesis: Hypothesis, lags: range, max_cfo: float) -> Paths:
    """Search `samples` (antennas, first columns of the window), whose noise is white across the antennas, over these
    `lags` after the hypothesis's start, and over CFOs within `max_cfo` cycles per slot.

    The energy that the known symbols find at each CFO is added over the lags, as a rake receiver would.
    """
    start, slots, step = hypothesis.state.start, hypothesis.spreading.slots, window.oversampling
    chunk, columns = int(min(max(_CHUNK_TURN * step / (max_cfo + 1e-9), 1), 8 * step)), samples.shape[1]
    chunks, antennas = -(-columns // chunk), len(samples)
    still = Hypothesis(0, ChannelState(start, np.zeros(slots)), hypothesis.spreading, hypothesis.decoder)
    values, starts = still.delayed(window, lags, columns)
    heard, lines = np.ascontiguousarray(samples, dtype=np.complex64), values.reshape(len(still.spreading.known), -1)
    sums = block_correlations(heard, lines, np.ones(len(lags), complex), chunk, 0, chunks).reshape(antennas, -1, chunks)
    size = transform_size(4 * chunks)
    cfos = np.arange(-size // 2, size // 2) * (step / chunk / size)
    sums[..., 1::2] *= -1  # which puts a CFO of zero in the middle
    power = (
        power_spectra(sums.reshape(-1, chunks), twiddles(size))[0].reshape(antennas, -1, size).sum(axis=0) / antennas
    )
    near = np.abs(cfos) <= max_cfo + 4 * (cfos[1] - cfos[0])
    usual = power[:, np.abs(cfos) <= max(max_cfo, 16 * (cfos[1] - cfos[0]))].ravel()
    noise = float(np.partition(usual, len(usual) // 2)[len(usual) // 2]) / noise_level(antennas, 0.5) + 1e-30

    scores = np.maximum(power - noise * noise_level(antennas, _PATH_CHANCE), 0).sum(axis=0) * (antennas / step / noise)
    best = int(np.argmax(np.where(near, scores, -1)))
    below, top, above = scores.take([best - 1, best, best + 1], mode="wrap").tolist()
    cfo = cfos[best] + (cfos[1] - cfos[0]) * min(max((above - below) / (2 * (2 * top - below - above) + 1e-9), -1), 1)

    back = np.exp(-2j * np.pi * cfo / step * np.arange(len(lags)))
    taps = sums @ twiddles(size)[0].take(best * np.arange(chunks), mode="wrap")
    first, profile = delay_profile(window, taps * back / np.sqrt(noise))
    energy = float(np.vdot(values[starts[0] :][:columns], values[starts[0] :][:columns]).real) + 1e-30
    state = ChannelState(start, 2 * np.pi * cfo * np.arange(slots), scattering=Scattering(profile / energy))
    state.lags = range(lags.start + first, lags.start + first + len(profile))
    return Paths(state, float(top))
