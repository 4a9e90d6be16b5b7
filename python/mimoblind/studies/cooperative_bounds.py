"""The cooperative estimator's signal model and its bounds, worked out apart from the estimator."""

from functools import cache
from typing import NamedTuple

import numpy as np
import scipy.fft
import scipy.integrate

from ..channel.hardware import complex_noise
from ..phy.pulses import shape
from ..phy.sequences import gold_code

SAMPLES_PER_SYMBOL = 4
ROLLOFF = 0.35
MAX_OFFSET = 0.01  # cycles per sample
SPARE = 16  # samples by which the received stretch is longer than the training


class Training(NamedTuple):
    """One draw of K sensors' training at M antennas, with the truth and the least variance of each offset."""

    received: np.ndarray  # (M, samples)
    waveforms: np.ndarray  # (K, samples)
    channel: np.ndarray  # (M, K)
    delay: np.ndarray  # (K,) samples
    offset: np.ndarray  # (K,) cycles per sample
    offset_bound: np.ndarray  # (K,)


@cache
def training_waveforms(sensors: int) -> np.ndarray:
    """Return each sensor's 63 Gold symbols as pulses, (sensors, samples), at a mean power of 1."""
    return shape(np.array([gold_code(63, k) for k in range(sensors)]), SAMPLES_PER_SYMBOL, ROLLOFF)


def draw_training(
    random: np.random.Generator, sensors: int, antennas: int, snr_db: float, spread_db: float = 0.0
) -> Training:
    """Draw Rayleigh gains, delays within a symbol and offsets within MAX_OFFSET, either way.

    `snr_db` is Es/N0 of the strongest sensor per antenna; the others fall evenly to `spread_db` below it.
    """
    channel = complex_noise(random, (antennas, sensors)) * 10 ** (-np.linspace(0, spread_db, sensors) / 20)
    delay = SPARE / 2 + random.uniform(-1, 1, sensors) * SAMPLES_PER_SYMBOL
    return hear_training(random, channel, delay, random.uniform(-MAX_OFFSET, MAX_OFFSET, sensors), snr_db)


def hear_training(
    random: np.random.Generator, channel: np.ndarray, delay: np.ndarray, offset: np.ndarray, snr_db: float
) -> Training:
    """Return the training through a given channel. `snr_db` is Es/N0 for a gain of 1."""
    antennas, sensors = channel.shape
    waveforms = training_waveforms(sensors)
    noise_var = SAMPLES_PER_SYMBOL / 10 ** (snr_db / 10)

    time = np.arange(waveforms.shape[1] + SPARE)
    radians = 2j * np.pi * scipy.fft.fftfreq(512)
    spectra = scipy.fft.fft(waveforms, 512) * np.exp(-np.outer(delay, radians))
    carrier = np.exp(2j * np.pi * np.outer(offset, time))
    heard, by_delay = scipy.fft.ifft([spectra, -radians * spectra])[..., : len(time)] * carrier

    slopes = np.vstack([by_delay, 2j * np.pi * time * heard])
    slopes -= slopes @ np.linalg.pinv(heard) @ heard  # the unknown channel absorbs this part
    fisher = 2 / noise_var * np.real((slopes.conj() @ slopes.T) * np.tile(channel.conj().T @ channel, (2, 2)))
    received = channel @ heard + np.sqrt(noise_var) * complex_noise(random, (antennas, len(time)))
    return Training(received, waveforms, channel, delay, offset, np.linalg.inv(fisher).diagonal()[sensors:])


def qpsk_symbol_error(snr_db: float, branches: int) -> float:
    """Return QPSK's symbol error rate after combining so many Rayleigh branches, each of mean Es/N0 `snr_db`."""
    snr = 10 ** (snr_db / 10)
    integral = scipy.integrate.quad(lambda angle: (1 + snr / 2 / np.sin(angle) ** 2) ** -branches, 0, 0.75 * np.pi)
    return integral[0] / np.pi
