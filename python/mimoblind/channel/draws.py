"""Drawing a channel: random numbers and settings become gains, offsets and delays."""

import math
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from ..link import BURST_POWER, Link
from ..phy.pulses import raised_cosine
from .fading import Waves, fading_waves, single_waves
from .hardware import complex_noise
from .motion import Motion
from .profiles import Paths
from .settings import ChannelSettings

_INSTANTS = 32  # at which `combined` measures a burst that fades


@dataclass(frozen=True, eq=False)
class Draw:
    """The truth of the channel at input sample `start`. It is for reports, never for a receiver.

    It holds until the next draw, except that Doppler moves the gains and drift moves the offsets.
    """

    start: int
    gains: np.ndarray  # (receive antennas, all transmit antennas, paths)
    offsets: np.ndarray  # (transmitters,) Hz
    delays: np.ndarray  # samples
    clock_errors: np.ndarray  # ppm; a fast clock shortens the burst
    path_delays: np.ndarray = field(default_factory=lambda: np.zeros(1))  # (paths,) samples after `delays`


class Reflector(NamedTuple):
    """A moving echo of a duplex node's own signal."""

    gains: np.ndarray  # (receive antennas, own antennas) at sample 0
    doppler: float  # cycles per sample
    delay: float  # samples


class Scene(NamedTuple):
    """A draw, and all that makes it change with time."""

    draw: Draw
    paths: Paths
    from_profile: bool
    motion: Motion
    waves: Waves | None  # None while nothing has moved
    reflectors: list[Reflector]


class Dice:
    """The random numbers from which `scene` makes a channel under any settings.

    Profiles, movement and reflectors take theirs from `seed` and not from `random`, so that turning them on
    leaves the rest of a run as it was.
    """

    def __init__(
        self, link: Link, transmitters: int, paths: int, random: np.random.Generator, seed: tuple[int, ...]
    ) -> None:
        self._link, self._transmitters, self._seed = link, transmitters, seed
        self._pairs = (link.receive_antennas, transmitters * link.transmit_antennas)
        self._scatter = complex_noise(random, (*self._pairs, paths))
        self._direct = np.exp(2j * np.pi * random.random(self._scatter.shape))
        self._uniform = random.uniform(-1, 1, (4, transmitters))

    def scene(self, settings: ChannelSettings, burst: int, start: int, length: int, motion: Motion) -> Scene:
        """Return the channel of burst number `burst`, `length` samples from `start`. `motion` has built up so far."""
        link, sps = self._link, self._link.symbol_samples
        paths = settings.delay_profile(sps)
        drifts = self._free_running(settings.carrier_drift, 0) / link.sample_rate**2
        motion = replace(motion, doppler=settings.doppler / link.sample_rate, drifts=drifts)

        amplitude = 10 ** (self._each(settings.powers, 0) / 20)
        amplitude[list(settings.silent)] = 0
        amplitude = amplitude.repeat(link.transmit_antennas)[:, None]
        waves = None
        if settings.gains is not None:
            gains = settings.gains[burst * settings.redraw % len(settings.gains)] * amplitude
        elif motion.doppler or motion.travel:
            waves = self._waves(settings, paths, amplitude)
            gains = waves.gains(motion.travel_at(start))[0].astype(complex)
        else:
            gains = self._still_gains(settings, paths) * amplitude
        if settings.combined and gains.any():
            during = gains[None]
            if waves is not None:
                step = motion.doppler * length / _INSTANTS
                during = waves.gains(motion.travel_at(start) + step / 2, step, _INSTANTS)
            scale = math.sqrt(link.transmit_antennas) / self._rms_gain(during, paths, settings.has_profile)
            gains *= scale
            if waves is not None:
                waves = waves.scaled(scale)

        offsets = self._free_running(settings.offsets, settings.max_offset * self._uniform[0])
        common = settings.common_delay * sps * abs(self._uniform[3, 0])
        draw = Draw(
            start=start,
            gains=gains,
            offsets=offsets + motion.shifts_at(start) * link.sample_rate,
            delays=self._free_running(settings.delays, settings.max_delay * sps * self._uniform[1]) + common,
            clock_errors=self._free_running(settings.clock_errors, settings.max_clock_error * self._uniform[2]),
            path_delays=paths.delays,
        )
        return Scene(draw, paths, settings.has_profile, motion, waves, self._reflectors(settings))

    def _random(self, purpose: int) -> np.random.Generator:
        return np.random.default_rng([*self._seed, purpose])

    def _each(self, given: tuple[float, ...], otherwise: np.ndarray | float) -> np.ndarray:
        return np.broadcast_to(given or otherwise, self._transmitters).astype(float)

    def _free_running(self, given: tuple[float, ...], drawn: np.ndarray | float) -> np.ndarray:
        values = self._each(given, drawn)
        if self._link.own_antennas and len(given) < self._transmitters:
            values[0] = 0
        return values

    def _unit_gains(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        """Return Rayleigh gains and gains of magnitude 1, both (receive, transmit, count)."""
        if count == self._scatter.shape[2]:
            return self._scatter, self._direct
        shape = (count, *self._pairs)  # paths first, so that a longer profile keeps the gains of a shorter one
        scatter, direct = complex_noise(self._random(0), shape), np.exp(2j * np.pi * self._random(1).random(shape))
        return np.moveaxis(scatter, 0, -1), np.moveaxis(direct, 0, -1)

    def _still_gains(self, settings: ChannelSettings, paths: Paths) -> np.ndarray:
        scatter, direct = self._unit_gains(len(paths.delays))
        gains = direct if settings.fading == "none" else scatter.astype(complex)
        if settings.fading != "none" and (ratio := _k_factor(settings, paths)):
            gains[..., 0] = (math.sqrt(ratio) * direct[..., 0] + gains[..., 0]) / math.sqrt(ratio + 1)
        return gains * np.sqrt(paths.powers)

    def _waves(self, settings: ChannelSettings, paths: Paths, amplitude: np.ndarray) -> Waves:
        """Return waves that start from the still gains. `amplitude` is (transmit antennas, 1)."""
        scatter, direct = self._unit_gains(len(paths.delays))
        # All antennas of a transmitter see one of its direct paths from the same angle.
        angles = self._random(2).uniform(0, np.pi, (len(paths.delays), self._transmitters)).T
        cosines = paths.direct_cosines(angles.repeat(self._link.transmit_antennas, axis=0))
        waves = single_waves(direct, cosines)
        if settings.fading != "none":
            waves = fading_waves(scatter, waves, _k_factor(settings, paths), self._random(3))
        moving = np.arange(self._pairs[1])[:, None] >= self._link.own_antennas  # a node's own echo moves with it
        return Waves(waves.amplitudes, waves.cosines * moving).scaled(amplitude * np.sqrt(paths.powers))

    def _rms_gain(self, gains: np.ndarray, paths: Paths, in_band: bool) -> float:
        """Return the root of the power summed over antennas, and averaged over the first axis of `gains`.

        A profile's paths are too close for a receiver to tell apart, so `in_band` adds them as a pulse does.
        """
        if not in_band:
            return float(np.linalg.norm(gains)) / math.sqrt(len(gains))
        apart = (paths.delays[:, None] - paths.delays) / self._link.symbol_samples
        overlap = raised_cosine(apart, getattr(self._link, "rolloff", 0.0))
        return math.sqrt(np.vdot(gains, gains @ overlap).real / len(gains))

    def _reflectors(self, settings: ChannelSettings) -> list[Reflector]:
        if not settings.reflector:
            return []
        link, random = self._link, self._random(4)
        noise = settings.noise_var(link) / BURST_POWER
        reflectors = []
        for level, doppler, delay in np.broadcast(
            settings.reflector, settings.reflector_doppler, settings.reflector_delay
        ):
            phases = np.exp(2j * np.pi * random.random((link.receive_antennas, link.own_antennas)))
            reflectors.append(
                Reflector(math.sqrt(noise * 10 ** (level / 10)) * phases, doppler / link.sample_rate, delay)
            )
        return reflectors


def _k_factor(settings: ChannelSettings, paths: Paths) -> float:
    return 10 ** (settings.rician_k / 10) if settings.fading == "rician" else paths.k_factor
