"""What interferers send: baseband waveforms of unit power. Frequencies are in cycles per sample.

An endless one has `take(count)`, which returns its next samples (1, count), the same however they are asked for.
"""

import math
from typing import Protocol

import numpy as np

from ..phy.arrays import phasor
from .hardware import PhaseNoise, complex_noise

_GFSK_BT = 0.5  # the Gaussian filter's bandwidth times a bit's length


class Waveform(Protocol):
    def take(self, count: int) -> np.ndarray: ...


class Carrier:
    """An unmodulated carrier whose line is `linewidth` wide."""

    def __init__(self, random: np.random.Generator, linewidth: float) -> None:
        self._wander, self._linewidth = PhaseNoise(random), linewidth

    def take(self, count: int) -> np.ndarray:
        return phasor(np.broadcast_to(self._wander.advance(count, self._linewidth), (1, count)))


class BandNoise:
    """Gaussian noise through a Butterworth filter of this order, `width` wide between its 3 dB points."""

    def __init__(self, random: np.random.Generator, width: float, order: int) -> None:
        from scipy import signal  # slow to load, and a clean channel needs none of it

        self._random, self._filter = random, signal.sosfilt
        white = width > 0.999
        self._sections = np.array([[1.0, 0, 0, 1, 0, 0]]) if white else signal.butter(order, width, output="sos")
        settling = math.ceil(4 * order / (1 if white else min(width, 1 - width)))
        self._scale = 1 / np.linalg.norm(signal.sosfilt(self._sections, signal.unit_impulse(settling)))
        self._state = np.zeros((len(self._sections), 2), dtype=complex)
        self.take(settling)

    def take(self, count: int) -> np.ndarray:
        noise, self._state = self._filter(self._sections, complex_noise(self._random, (count,)), zi=self._state)
        return (self._scale * noise[None]).astype(np.complex64)


class Impulses:
    """Bernoulli-Gaussian noise (antennas, count): a sample is hit on all antennas at once, with a value of unit
    mean power drawn for each, so that no combination of the antennas removes it."""

    def __init__(self, random: np.random.Generator, probability: float, antennas: int) -> None:
        self._when, self._values = random, np.random.default_rng(random.integers(2**63))
        self._probability, self._antennas = probability, antennas

    def take(self, count: int) -> np.ndarray:
        hit = np.flatnonzero(self._when.random(count) < self._probability)
        samples = np.zeros((self._antennas, count), dtype=np.complex64)
        samples[:, hit] = complex_noise(self._values, (len(hit), self._antennas)).T
        return samples


class Loop:
    """Samples (rows, time) over and over, from a random place in them."""

    def __init__(self, random: np.random.Generator, samples: np.ndarray) -> None:
        self._samples, self._next = samples, int(random.integers(samples.shape[1]))

    def take(self, count: int) -> np.ndarray:
        columns = (self._next + np.arange(count)) % self._samples.shape[1]
        self._next += count
        return self._samples[:, columns]


def gfsk_packet(random: np.random.Generator, length: int, width: float) -> np.ndarray:
    """Return (length,) samples of random bits in GFSK of index 1, whose width by Carson's rule is `width`."""
    bit_rate = width / 2
    reach = math.ceil(1 / bit_rate)  # of the Gaussian filter, each side: one bit
    bit_of_sample = (bit_rate * np.arange(length + 2 * reach)).astype(int)
    levels = random.choice([-1.0, 1.0], bit_of_sample[-1] + 1)[bit_of_sample]
    gaussian = np.exp(-2 * (np.pi * _GFSK_BT * bit_rate * np.arange(-reach, reach + 1)) ** 2 / math.log(2))
    frequency = np.convolve(levels, gaussian / gaussian.sum(), "valid") * bit_rate / 2
    return phasor(2 * np.pi * (random.random() + np.cumsum(frequency)))
