"""A shared band: other people's signals at the receiver's antennas, and the steps of its gain."""

import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..link import BURST_POWER
from ..phy.arrays import phasor
from .hardware import complex_noise
from .interference_settings import KINDS, InterferenceSettings
from .recorded_interference import load_interference
from .waveforms import BandNoise, Carrier, Impulses, Loop, Waveform, gfsk_packet

# Of the sample rate, where no key says otherwise
_USUAL_WIDTH, _USUAL_NEIGHBOUR = 0.2, 0.33
_USUAL_IMPULSE_PROBABILITY = 1e-3
_LONGEST_BURST = 1 << 24  # samples; a longer one is hit within so many
# Every random number has a stream of its own, so that one more interferer changes nothing else.
_STREAMS = (*KINDS, "interference", "gain_step")
_WAVEFORM, _FREQUENCY, _GAINS, _PLACE = range(4)


@dataclass(frozen=True)
class _Interferer:
    """One that is always on the air."""

    kind: str
    number: int  # among its kind
    level: float  # dB
    frequency: float  # cycles per sample
    waveform: Waveform


class _ForeignPacket(NamedTuple):
    start: int
    gains: np.ndarray  # (antennas, 1)
    samples: np.ndarray  # (time,)


class Interference:
    """Adds the interferers to a receiver's stream (antennas, time), in pieces of any size, and steps its gain.

    An interferer's gains across the antennas are Rayleigh, or a plane wave's for a jammer, and are scaled so that
    its level is met exactly on average over the antennas.
    """

    def __init__(
        self, settings: InterferenceSettings, antennas: int, sample_rate: float, symbol_samples: int, seed: int
    ) -> None:
        self._antennas, self._rate, self._seed = antennas, sample_rate, seed
        # The flat part of our spectrum, each side. OFDM has carriers to 0.31 cycles per sample at least.
        self._band = min(0.4 / symbol_samples, 0.3)
        self.position = 0  # of the next sample
        self.burst_end = 0  # of the latest that was marked
        self._bursts = 0  # marked so far
        self._burst_starts: deque[int] = deque()  # those not yet reached
        self._foreign: list[_ForeignPacket] = []
        self._steps: list[int] = []  # where the gain will step
        self._stepped = False
        self._waveforms: dict[tuple[Any, ...], Waveform] = {}
        self._gains: dict[tuple[str, int], np.ndarray] = {}
        self.configure(settings)

    def configure(self, settings: InterferenceSettings) -> None:
        """Take new settings from the next sample on. A waveform whose own keys are unchanged runs on."""
        rate, antennas = self._rate, self._antennas
        recorded = load_interference(settings, rate, antennas) if settings.interference else None
        self._settings = settings
        self._interferers: list[_Interferer] = []
        running, self._waveforms, self._gains = self._waveforms, {}, {}

        def add(
            kind: str, number: int, level: float, frequency: float, make: Callable[..., Waveform], *keys: Any
        ) -> None:
            name = (kind, number, *(id(key) if key is recorded else key for key in keys))
            self._waveforms[name] = running.get(name) or make(self._random(kind, number, _WAVEFORM), *keys)
            self._interferers.append(_Interferer(kind, number, level, frequency, self._waveforms[name]))

        for k, level in enumerate(settings.tone):
            frequency = self._cycles(
                "tone_frequency", k, self._band * self._random("tone", k, _FREQUENCY).uniform(-1, 1)
            )
            add("tone", k, level, frequency, Carrier, settings.tone_linewidth / rate)
        for kind, usual in (("neighbour", _USUAL_NEIGHBOUR), ("jammer", 0.0)):
            for k, level in enumerate(getattr(settings, kind)):
                frequency = self._cycles(f"{kind}_frequency", k, usual)
                width = self._cycles(f"{kind}_width", k, _USUAL_WIDTH)
                add(kind, k, level, frequency, BandNoise, width, settings.skirt_order)
        for k, level in enumerate(settings.impulses):
            probability = _its(settings.impulse_probability, k, _USUAL_IMPULSE_PROBABILITY)
            add("impulses", k, level, 0.0, Impulses, probability, antennas)
        if recorded is not None:
            add("interference", 0, settings.interference_level, settings.interference_frequency / rate, Loop, recorded)

    @property
    def hits_bursts(self) -> bool:
        """Whether `mark_burst` needs the burst's true length."""
        return bool(self._settings.foreign_packet or self._settings.gain_step)

    @property
    def power(self) -> float:
        """Mean power per antenna while all but the impulses are on the air."""
        steady = [each.level for each in self._interferers if each.kind != "impulses"]
        return BURST_POWER * sum(10 ** (level / 10) for level in (*steady, *self._settings.foreign_packet))

    def mark_burst(self, start: int, length: int) -> None:
        """Say where one of our bursts lies, before `apply` has passed its start."""
        settings, burst, length = self._settings, self._bursts, min(max(length, 1), _LONGEST_BURST)
        self._bursts, self.burst_end = burst + 1, start + length
        self._burst_starts.append(start)
        covered = round(settings.foreign_share * length)
        for k, level in enumerate(settings.foreign_packet if covered else ()):
            random = self._random("foreign_packet", k, _PLACE, burst)
            place = start + int(random.integers(length - covered + 1))
            frequency = self._cycles("foreign_frequency", k, self._band * random.uniform(-1, 1))
            samples = gfsk_packet(random, covered, self._cycles("foreign_width", k, _USUAL_WIDTH))
            samples *= phasor(2 * np.pi * frequency * np.arange(covered)) * _amplitude(level)
            self._foreign.append(_ForeignPacket(place, self._draw_gains("foreign_packet", k, burst), samples))
        if settings.gain_step:
            self._steps.append(start + int(self._random("gain_step", 0, _PLACE, burst).integers(length)))

    def apply(self, samples: np.ndarray) -> None:
        """Change the next samples (antennas, time), which hold our signal and the receiver's noise, in place."""
        first, stop = self.position, self.position + samples.shape[1]
        while self._burst_starts and self._burst_starts[0] < stop:
            self._add_steady(samples[:, self.position - first : self._burst_starts[0] - first])
            self._burst_starts.popleft()
            if self._settings.redraw_interferers:
                self._gains = {}
        self._add_steady(samples[:, self.position - first :])
        self._add_foreign(samples, first)
        self._step_gain(samples, first)

    def _add_steady(self, samples: np.ndarray) -> None:
        first, count = self.position, samples.shape[1]
        self.position += count
        for each in self._interferers if count else ():
            sent = each.waveform.take(count) * _amplitude(each.level)
            if each.frequency:
                sent *= phasor(2 * np.pi * each.frequency * np.arange(first, first + count))
            if len(sent) == 1:  # otherwise it has a row per antenna already
                if (name := (each.kind, each.number)) not in self._gains:
                    self._gains[name] = self._draw_gains(*name, self._bursts - len(self._burst_starts) - 1)
                sent = self._gains[name] * sent
            samples += sent

    def _add_foreign(self, samples: np.ndarray, first: int) -> None:
        for packet in self._foreign:
            low, high = max(packet.start, first), min(packet.start + len(packet.samples), self.position)
            if low < high:
                part = packet.samples[low - packet.start : high - packet.start]
                samples[:, low - first : high - first] += packet.gains * part
        self._foreign = [packet for packet in self._foreign if packet.start + len(packet.samples) > self.position]

    def _step_gain(self, samples: np.ndarray, first: int) -> None:
        edges = [0, *sorted(step - first for step in self._steps if step < self.position), samples.shape[1]]
        self._steps = [step for step in self._steps if step >= self.position]
        for index in range(len(edges) - 1):
            self._stepped ^= index > 0
            if self._stepped:
                samples[:, edges[index] : edges[index + 1]] *= np.float32(10 ** (self._settings.gain_step / 20))

    def _draw_gains(self, kind: str, number: int, burst: int) -> np.ndarray:
        """Return (antennas, 1) of mean power 1, from this burst's start on. Burst -1 is the time before the first."""
        random = self._random(kind, number, _GAINS, burst + 1 if self._settings.redraw_interferers else 0)
        if kind == "jammer":
            angle = math.radians(_its(self._settings.jammer_angle, number, random.uniform(-90, 90)))
            return phasor(np.pi * math.sin(angle) * np.arange(self._antennas))[:, None]
        gains = complex_noise(random, (self._antennas, 1))
        return gains / np.sqrt(np.mean(np.abs(gains) ** 2))

    def _cycles(self, key: str, number: int, usual: float) -> float:
        """Return an interferer's value of a key that is given in Hz, in cycles per sample."""
        return _its(getattr(self._settings, key), number, usual * self._rate) / self._rate

    def _random(self, kind: str, number: int, purpose: int, burst: int = 0) -> np.random.Generator:
        key = (_STREAMS.index(kind), number, purpose, burst)
        return np.random.default_rng(np.random.SeedSequence(self._seed, spawn_key=key))


def _its(values: tuple[float, ...], number: int, usual: float) -> float:
    return values[number % len(values)] if values else usual


def _amplitude(level: float) -> np.float32:
    return np.float32(math.sqrt(BURST_POWER) * 10 ** (level / 20))
