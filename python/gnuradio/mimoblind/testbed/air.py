"""What each of several free-running radios hears of the others' bursts."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mimoblind.channel.fading import fading_waves, single_waves
from mimoblind.channel.hardware import PhaseNoise, complex_noise, lo_leakage
from mimoblind.channel.interference import Interference
from mimoblind.channel.motion import Motion
from mimoblind.channel.propagation import fading_filter
from mimoblind.link import BURST_POWER
from mimoblind.phy.arrays import phasor
from mimoblind.phy.interpolation import REACH, interpolate

from .settings import AirSettings

_LEAST_LATENCY = 2 * REACH  # samples; also keeps a burst's interpolated edge out of the past
_DC = 0.01 - 0.005j  # of each receiver


@dataclass(frozen=True)
class Oscillator:
    """One radio's truth. Its counter of samples, and its carrier, run fast by `error`."""

    rate: float  # nominal, samples per second
    error: float
    first_count: float  # at the air's time zero
    latency: float  # samples from its transmitter to any receiver
    drift: float = 0.0  # Hz/s, of its carrier alone

    def count(self, time: float) -> float:
        return self.first_count + time * self.rate * (1 + self.error)

    def time(self, count: float) -> float:
        return (count - self.first_count) / (self.rate * (1 + self.error))


class _Burst(NamedTuple):
    sender: int
    number: int  # among its sender's
    leader: tuple[int, int]  # sender and number of the first of those that are sent together with it
    start: float  # on its sender's counter
    frequency: float
    samples: np.ndarray  # (antennas, time)
    faded: dict[tuple[int, int], tuple[int, np.ndarray]]  # what `_faded` returned, by radio and number of antennas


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
        self._paths = settings.delay_profile(symbol_samples)
        self._is_flat_and_still = not (settings.has_profile or settings.doppler)
        self._interference: dict[tuple[int, int], Interference] = {}  # by radio and number of antennas
        self._sent = [0] * radios
        self._bursts: list[_Burst] = []

    def transmit(self, sender: int, start: float, frequency: float, samples: np.ndarray) -> None:
        """Put samples (antennas, time) on the air, from count `start` of the sender, which is tuned to `frequency`."""
        wander = self._tx_wander[sender].advance(samples.shape[1], self._settings.linewidth / self._rate)
        if (leakage := _of_sensor(self._settings.tx_leakage, sender)) is not None:
            phases = self._random(5, sender).uniform(0, 2 * np.pi, len(samples))
            samples = lo_leakage(samples, leakage, phases, BURST_POWER / len(samples))
        on_air = samples * phasor(np.asarray(wander))
        burst = _Burst(sender, self._sent[sender], (sender, self._sent[sender]), start, frequency, on_air, {})
        middle = sum(self._span(burst)) / 2
        company = (other for other in self._bursts if self._span(other)[0] < middle < self._span(other)[1])
        self._bursts.append(burst._replace(leader=next(company, burst).leader))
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
            if low < high and abs(offset) < self._rate / 2 and not self._is_lost(burst, radio):
                times = began + period * np.arange(low, high)
                positions = other.count(0) + times * other.rate * (1 + other.error) - other.latency - burst.start
                lag, samples = (0, burst.samples) if self._is_flat_and_still else self._faded(burst, radio, shape[0])
                rows = np.array([interpolate(row, positions - lag) for row in samples])
                angle = 2 * np.pi * offset * times + np.pi * (other.drift - own.drift) * times**2
                rows *= phasor(angle) * ((times < deaf[0]) | (times >= deaf[1]))
                rows *= self._amplitude(burst.sender, radio)
                signal[:, low:high] += self._gains(burst, radio, shape[0]) @ rows if self._is_flat_and_still else rows
                if self._span(burst)[0] > began - period:
                    arrivals.append((low, burst.samples.shape[1]))
        wander = self._rx_wander[radio].advance(shape[1], self._settings.linewidth / self._rate)
        signal *= phasor(-np.asarray(wander))
        signal += complex_noise(self._noise[radio], shape) * self._noise_level
        self._interfere(radio, signal, arrivals)
        loudest = max(self._amplitude(sender, radio) for sender in range(len(self.oscillators)))
        return signal / np.float32(loudest) + np.complex64(_DC)  # each radio's gain suits what it hears

    def _amplitude(self, sender: int, radio: int) -> float:
        """Return the mean gain of a path, over that from a sensor to the collector."""
        settings = self._settings
        if radio in (0, sender):
            return 1.0
        if sender == 0:
            return 10 ** (settings.collector_power / 20)
        snr = _of_sensor(settings.neighbour_snr, radio)
        return 1.0 if snr is None else 10 ** ((snr - settings.snr) / 20)

    def _is_lost(self, burst: _Burst, radio: int) -> bool:
        """A radio misses all of a cooperative burst, or none."""
        return self._settings.loss > 0 and self._random(6, *burst.leader, radio).random() < self._settings.loss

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
        end = arrival + burst.samples.shape[1] + self._paths.delays.max()
        return sender.time(arrival - REACH), sender.time(end + REACH)

    def _gains(self, burst: _Burst, radio: int, antennas: int) -> np.ndarray:
        random, shape = self._random(4, burst.sender, burst.number, radio), (antennas, len(burst.samples))
        ratio = 10 ** (self._settings.rician_k / 10)
        direct = math.sqrt(ratio) * np.exp(2j * np.pi * random.random(shape))
        return ((direct + complex_noise(random, shape)) / math.sqrt(ratio + 1)).astype(np.complex64)

    def _faded(self, burst: _Burst, radio: int, antennas: int) -> tuple[int, np.ndarray]:
        """Return the lag of a burst's first sample, and (antennas, time) as it reaches a radio over moving paths."""
        if (radio, antennas) not in burst.faded:
            paths, random = self._paths, self._random(4, burst.sender, burst.number, radio)
            shape = (antennas, len(burst.samples), len(paths.delays))
            phases = np.exp(2j * np.pi * random.random(shape))
            direct = single_waves(phases, paths.direct_cosines(random.uniform(0, np.pi, 1)))
            k_factor = paths.k_factor or 10 ** (self._settings.rician_k / 10)
            waves = fading_waves(complex_noise(random, shape), direct, k_factor, random).scaled(np.sqrt(paths.powers))
            motion = Motion(0, self._settings.doppler / self._rate)
            burst.faded[radio, antennas] = fading_filter(burst.samples, 0, paths, waves, motion)
        return burst.faded[radio, antennas]

    def _draw_oscillator(self, radio: int) -> Oscillator:
        settings, (error, count, latency) = self._settings, self._random(0, radio).random(3)
        ppm = settings.oscillators[radio] if settings.oscillators else settings.ppm * (2 * error - 1)
        drift = _of_sensor(settings.carrier_drift, radio) or 0.0
        return Oscillator(self._rate, 1e-6 * ppm, 1e7 * count, _LEAST_LATENCY + settings.max_latency * latency, drift)

    def _random(self, *purpose: int) -> np.random.Generator:
        return np.random.default_rng([self._settings.seed, *purpose])


def _of_sensor(values: tuple[float, ...], radio: int) -> float | None:
    """Return a radio's entry in a list for the sensors. Radio 0 is the collector."""
    return values[(radio - 1) % len(values)] if values and radio else None
