"""Finding a transmitter by its known symbols when its energy is scattered over many paths."""

from typing import NamedTuple

import numpy as np
import scipy.fft

from ..phy.arrays import excerpt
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
    chunk = int(np.clip(_CHUNK_TURN * step / (max_cfo + 1e-9), 1, 8 * step))
    chunks = -(-samples.shape[1] // chunk)
    still = Hypothesis(0, ChannelState(start, np.zeros(slots)), hypothesis.spreading, hypothesis.decoder)
    waveforms = still.waveforms(window, lags, chunks * chunk)
    sums = _in_chunks(waveforms.conj(), chunks) @ _in_chunks(excerpt(samples, 0, chunks * chunk), chunks).swapaxes(1, 2)
    size = scipy.fft.next_fast_len(4 * chunks)
    cfos = scipy.fft.fftshift(scipy.fft.fftfreq(size, chunk / step))
    spectra = scipy.fft.fftshift(scipy.fft.fft(sums, size, axis=0), axes=0)  # (CFOs, lags, antennas)
    power, antennas = np.mean(spectra.real**2 + spectra.imag**2, axis=2), len(samples)
    near = np.abs(cfos) <= max_cfo + 4 * (cfos[1] - cfos[0])
    noise = float(np.median(power[np.abs(cfos) <= max(max_cfo, 16 * (cfos[1] - cfos[0]))]))
    noise = noise / noise_level(antennas, 0.5) + 1e-30

    scores = np.maximum(power / noise - noise_level(antennas, _PATH_CHANCE), 0).sum(axis=1) * (antennas / step)
    best = int(np.argmax(np.where(near, scores, -1)))
    below, top, above = scores.take([best - 1, best, best + 1], mode="wrap")
    cfo = cfos[best] + (cfos[1] - cfos[0]) * np.clip((above - below) / (2 * (2 * top - below - above) + 1e-9), -1, 1)

    back = np.exp(-2j * np.pi * cfo / step * np.arange(len(lags)))
    first, profile = delay_profile(window, spectra[best].T * back / np.sqrt(noise))
    energy = float(np.vdot(waveforms[0], waveforms[0]).real) + 1e-30
    state = ChannelState(start, 2 * np.pi * cfo * np.arange(slots), scattering=Scattering(profile / energy))
    state.lags = range(lags.start + first, lags.start + first + len(profile))
    return Paths(state, float(top))


def _in_chunks(rows: np.ndarray, chunks: int) -> np.ndarray:
    """View (rows, columns) as (chunks, rows, columns of a chunk)."""
    return rows.reshape(len(rows), chunks, -1).swapaxes(0, 1)
