"""What each of several free-running radios hears of the others' bursts."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mimoblind.channel.hardware import PhaseNoise, complex_noise
from mimoblind.channel.interference import Interference
from mimoblind.link import BURST_POWER
from mimoblind.phy.arrays import phasor
from mimoblind.phy.interpolation import REACH, interpolate

from .settings import AirSettings

_LEAST_LATENCY = 2 * REACH  # samples; also keeps a burst's interpolated edge out of the past
_DC = 0.01 - 0.005j  # of each receiver


@dataclass(frozen=True)
class Oscillator:
    """One radio's truth. Its counter of samples, and its carrier, run fast by `error`."""

    rate: float  # nominal, samples a second
    error: float
    first_count: float  # at the air's time zero
    latency: float  # samples from its transmitter to any receiver

    def count(self, time: float) -> float:
        return self.first_count + time * self.rate * (1 + self.error)

    def time(self, count: float) -> float:
        return (count - self.first_count) / (self.rate * (1 + self.error))


class _Burst(NamedTuple):
    sender: int
    number: int  # among its sender's
    start: float  # on its sender's counter
    frequency: float
    samples: np.ndarray  # (antennas, time)


class Air:
    """`radios` radios that all hear each other, and themselves. Es is counted over `symbol_samples`."""

    def __init__(self, settings: AirSettings, radios: int, sample_rate: float, symbol_samples: int) -> None:
        self._settings, self._rate = settings, sample_rate
        self._noise_level = np.float32(math.sqrt(BURST_POWER * symbol_samples / 10 ** (settings.snr / 10)))
        self.oscillators = [self._draw_oscillator(radio) for radio in range(radios)]
        self._noise = [self._random(1, radio) for radio in range(radios)]
        self._rx_wander, self._tx_wander = (
            [PhaseNoise(self._random(purpose, radio)) for radio in range(radios)] for purpose in (2, 3)
        )
        self._symbol_samples = symbol_samples
        self._interference: dict[tuple[int, int], Interference] = {}  # by radio and number of antennas
        self._sent = [0] * radios
        self._bursts: list[_Burst] = []

    def transmit(self, sender: int, start: float, frequency: float, samples: np.ndarray) -> None:
        """Put samples (antennas, time) on the air, from count `start` of the sender, which is tuned to `frequency`."""
        wander = self._tx_wander[sender].advance(samples.shape[1], self._settings.linewidth / self._rate)
        self._bursts.append(_Burst(sender, self._sent[sender], start, frequency, samples * phasor(np.asarray(wander))))
        self._sent[sender] += 1

    def silence(self, sender: int) -> None:
        """Drop what a radio has queued."""
        self._bursts = [burst for burst in self._bursts if burst.sender != sender]

    def forget(self, time: float) -> None:
        """Drop the bursts that nobody can hear from `time` on."""
        self._bursts = [burst for burst in self._bursts if self._span(burst)[1] >= time]

    def receive(
        self, radio: int, first: float, shape: tuple[int, int], frequency: float, deaf: Sequence[float] = (0, 0)
    ) -> np.ndarray:
        """Return (antennas, samples) from count `first` of a radio on. Between the times `deaf` there is only noise."""
        own, signal = self.oscillators[radio], np.zeros(shape, dtype=np.complex64)
        began, period = own.time(first), 1 / (own.rate * (1 + own.error))
        arrivals = []  # (column, length) of the bursts that begin in these samples
        for burst in sorted(self._bursts, key=lambda burst: burst[:2]):
            other = self.oscillators[burst.sender]
            offset = burst.frequency * (1 + other.error) - frequency * (1 + own.error)
            low, high = (min(max(math.ceil((time - began) / period), 0), shape[1]) for time in self._span(burst))
            if low < high and abs(offset) < self._rate / 2:
                times = began + period * np.arange(low, high)
                positions = other.count(0) + times * other.rate * (1 + other.error) - other.latency - burst.start
                rows = np.array([interpolate(row, positions) for row in burst.samples])
                rows *= phasor(2 * np.pi * offset * times) * ((times < deaf[0]) | (times >= deaf[1]))
                signal[:, low:high] += self._gains(burst, radio, shape[0]) @ rows
                if self._span(burst)[0] > began - period:
                    arrivals.append((low, burst.samples.shape[1]))
        wander = self._rx_wander[radio].advance(shape[1], self._settings.linewidth / self._rate)
        signal *= phasor(-np.asarray(wander))
        signal += complex_noise(self._noise[radio], shape) * self._noise_level
        self._interfere(radio, signal, arrivals)
        return signal + np.complex64(_DC)

    def _interfere(self, radio: int, signal: np.ndarray, arrivals: list[tuple[int, int]]) -> None:
        """Every radio hears the interferers. Bursts that overlap count as one for foreign packets and gain steps."""
        if (name := (radio, len(signal))) not in self._interference:
            self._interference[name] = Interference(
                self._settings, len(signal), self._rate, self._symbol_samples, self._settings.seed
            )
        interference = self._interference[name]
        for column, length in sorted(arrivals):
            if interference.position + column >= interference.burst_end:
                interference.mark_burst(interference.position + column, length)
        interference.apply(signal)

    def _span(self, burst: _Burst) -> tuple[float, float]:
        """Return the times between which a burst is heard."""
        sender = self.oscillators[burst.sender]
        arrival = burst.start + sender.latency
        return sender.time(arrival - REACH), sender.time(arrival + burst.samples.shape[1] + REACH)

    def _gains(self, burst: _Burst, radio: int, antennas: int) -> np.ndarray:
        random, shape = self._random(4, burst.sender, burst.number, radio), (antennas, len(burst.samples))
        ratio = 10 ** (self._settings.rician_k / 10)
        direct = math.sqrt(ratio) * np.exp(2j * np.pi * random.random(shape))
        return ((direct + complex_noise(random, shape)) / math.sqrt(ratio + 1)).astype(np.complex64)

    def _draw_oscillator(self, radio: int) -> Oscillator:
        settings, (error, count, latency) = self._settings, self._random(0, radio).random(3)
        ppm = settings.oscillators[radio] if settings.oscillators else settings.ppm * (2 * error - 1)
        return Oscillator(self._rate, 1e-6 * ppm, 1e7 * count, _LEAST_LATENCY + settings.max_latency * latency)

    def _random(self, *purpose: int) -> np.random.Generator:
        return np.random.default_rng([self._settings.seed, *purpose])
