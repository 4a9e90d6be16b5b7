"""A streaming MIMO channel between free-running transmitters and one receiver."""

import math
from collections import deque
from collections.abc import Iterable, Mapping
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from ..errors import InputError
from ..link import BURST_POWER, Link
from ..phy.arrays import phasor
from ..phy.interpolation import REACH
from ..schemes import make_link, make_transmitter
from . import hardware
from .draws import Dice, Draw
from .interference import Interference
from .motion import Motion
from .propagation import MAX_DRIFT, Emission, through_paths, through_taps
from .settings import PATH_KEYS, ChannelSettings, channel_settings

_DELAY_HEADROOM = 256  # samples by which `update` can make a transmitter earlier


class Channel:
    """Takes (all transmit antennas, time) in pieces and returns (receive antennas, time).

    The output is aligned with the input and as long, but comes `latency` samples later, since a
    transmitter may be early; `flush` returns the rest. `keys` are those of ChannelSettings. With
    `transmitters`, more can send than the link has, such as the users of other cells.
    """

    def __init__(self, link: Link, transmitters: int | None = None, **keys: Any) -> None:
        self.link = link
        self.transmitters = transmitters or link.transmitters
        self.settings = channel_settings(link, **keys)
        self.settings.check_against(link, self.transmitters)
        self.draws: deque[Draw] = deque(maxlen=4096)  # the latest, one per burst
        self.latency = self._earliest() + _DELAY_HEADROOM + MAX_DRIFT + REACH

        antennas = (self.transmitters, link.transmit_antennas)
        seeds = np.random.SeedSequence(self.settings.seed).spawn(2 + self.transmitters)
        self._draw_random, self._noise_random, *others = map(np.random.default_rng, seeds)
        self._phase_noise = [hardware.PhaseNoise(random) for random in others]
        self._interference = Interference(
            self.settings, link.receive_antennas, link.sample_rate, link.symbol_samples, self.settings.seed
        )
        self._position = 0  # of the next input sample
        self._emitted = 0
        self._pending: np.ndarray = np.zeros((link.receive_antennas, 0), dtype=np.complex64)  # output from _emitted on
        self._bursts = 0
        self._listed = {key: keys[key] for key in PATH_KEYS if key in keys}  # by the user, not the link
        self._leakage_phases = np.random.default_rng([self.settings.seed, 0, 1]).uniform(0, 2 * np.pi, antennas)
        self._roll_dice()
        self._scene = self._dice.scene(self.settings, 0, 0, 0, Motion(0))

    @property
    def noise_var(self) -> float:
        """Noise power per sample and antenna."""
        return self.settings.noise_var(self.link)

    @property
    def longest_delay(self) -> int:
        """Samples by which the end of a burst can arrive after it was sent."""
        settings, sps = self.settings, self.link.symbol_samples
        latest = max([settings.max_delay * sps, *settings.delays]) + settings.common_delay * sps
        paths = settings.delay_profile(sps).delays if settings.has_profile else settings.path_delays or [settings.paths]
        return math.ceil(latest + max(*paths, 0, *(settings.reflector and settings.reflector_delay))) + MAX_DRIFT

    def update(self, **keys: Any) -> None:
        """Change some settings while samples flow. The noise and the steady interferers change at once, the rest
        at the next burst, or at once if no burst has been marked."""
        before, self.settings = self.settings, self._changed(keys)
        try:
            self.settings.check_against(self.link, self.transmitters)
            relisted = self.settings.paths != before.paths and self.settings.has_profile == before.has_profile
            if self._earliest() + MAX_DRIFT + REACH > self.latency or relisted:
                raise InputError("this change of delays or paths is too large for a running channel. Restart it.")
            self._interference.configure(self.settings)
        except InputError:
            self.settings = before
            raise
        self._listed |= {key: keys[key] for key in PATH_KEYS if key in keys}
        if not self._bursts:
            self._scene = self._dice.scene(self.settings, 0, 0, 0, self._motion_so_far())

    def process(self, sent: np.ndarray, burst_starts: Iterable[int] | Mapping[int, int] = ()) -> np.ndarray:
        """Take the next samples. `burst_starts` are the columns of `sent` at which a burst begins.

        Foreign packets and gain steps are placed as if each burst held a full packet, unless `burst_starts` maps
        the columns to the bursts' lengths.
        """
        rows = self.transmitters * self.link.transmit_antennas
        if np.ndim(sent) != 2 or len(sent) != rows:
            raise InputError(f"the samples have shape {np.shape(sent)}, but this channel takes ({rows}, time).")
        starts = burst_starts if isinstance(burst_starts, Mapping) else dict.fromkeys(burst_starts, 0)
        pieces = [self._pending[:, :0]]
        for first, stop in pairwise(sorted({*range(0, sent.shape[1], 1 << 16), *starts, sent.shape[1]})):
            if first in starts:
                self._begin_burst(starts[first])
            self._propagate(sent[:, first:stop])
            pieces.append(self._emit(self._position - self.latency))
        return np.hstack(pieces)

    def flush(self) -> np.ndarray:
        """Return the output that `process` has held back."""
        return self._emit(self._position)

    def _changed(self, keys: dict[str, Any]) -> ChannelSettings:
        """Return the settings with new `keys`. A profile displaces the link's typical paths while it is on."""
        shape = {key: keys.get(key, getattr(self.settings, key)) for key in ("delay_spread", "profile")}
        typical = channel_settings(self.link, **shape)
        return self.settings.replace(**{key: getattr(typical, key) for key in PATH_KEYS} | self._listed | keys)

    def _earliest(self) -> int:
        drawn = self.settings.max_delay * self.link.symbol_samples
        return math.ceil(max([drawn, *(-delay for delay in self.settings.delays)]))

    @cached_property
    def _full_burst(self) -> int:
        """Samples in the burst of a packet of the link's full size."""
        return make_transmitter(self.link, 0).burst(bytes(self.link.packet_size)).shape[1]

    def _begin_burst(self, length: int) -> None:
        settings = self.settings
        if not length and (self._interference.hits_bursts or (settings.combined and settings.doppler)):
            length = self._full_burst
        self._interference.mark_burst(self._position, length)
        motion = self._motion_so_far()
        if settings.redraw:
            motion = Motion(self._position)
            if self._bursts:
                self._roll_dice()
        self._scene = self._dice.scene(settings, self._bursts, self._position, length, motion)
        self._bursts += 1
        self.draws.append(self._scene.draw)

    def _roll_dice(self) -> None:
        seed = (self.settings.seed, 1 + self._bursts)
        self._dice = Dice(self.link, self.transmitters, self.settings.paths, self._draw_random, seed)

    def _motion_so_far(self) -> Motion:
        return self._scene.motion.advanced(self._position)

    def _propagate(self, sent: np.ndarray) -> None:
        """Add what these samples cause at the receiver to the pending output."""
        scene, count, antennas = self._scene, sent.shape[1], self.link.transmit_antennas
        draw = scene.draw
        first = self._position - draw.start  # times count from the start of the burst
        self._position += count
        for k in range(self.transmitters):
            own = k == 0 and self.link.own_antennas
            wander = self._phase_noise[k].advance(count, 0 if own else self.settings.linewidth / self.link.sample_rate)
            rows = slice(k * antennas, (k + 1) * antennas)
            active = np.flatnonzero(sent[rows].any(axis=0) | bool(self.settings.tx_leakage))
            if not len(active) or not draw.gains[:, rows].any():
                continue
            span = slice(active[0], active[-1] + 1)
            time = first + np.arange(span.start, span.stop)
            angle = self._carrier_angle(k, time) + np.broadcast_to(wander, count)[span]
            on_air = self._distort(sent[rows, span], k) * phasor(angle)
            emission = Emission(on_air, int(time[0]), draw.delays[k], draw.clock_errors[k])
            folded = scene.from_profile or (scene.waves is not None and not own)
            self._add(*(through_taps if folded else through_paths)(emission, scene, rows, self._emitted - draw.start))
            if own:
                self._reflect(emission)

    def _carrier_angle(self, transmitter: int, time: np.ndarray) -> np.ndarray:
        """Return a transmitter's carrier phase in radians, at times counted from the start of the burst."""
        draw, motion, rate = self._scene.draw, self._scene.motion, self.link.sample_rate
        # Full-duplex bursts need not line up, so a kept channel's carrier runs on through the marks.
        turning = time + draw.start if self.link.own_antennas and not self.settings.redraw else time
        steady = draw.offsets - motion.shifts_at(draw.start) * rate
        angle = 2 * np.pi * steady[transmitter] / rate * turning
        if motion.has_drift:
            angle += 2 * np.pi * motion.cycles_at(draw.start + time[:, None])[:, transmitter]
        return angle

    def _reflect(self, emission: Emission) -> None:
        """Add the moving echoes of what a duplex node sent."""
        start = self._scene.draw.start
        for reflector in self._scene.reflectors:
            times = emission.arrival(reflector.delay)
            times = times[times >= self._emitted - start]
            if len(times):
                turn = phasor(2 * np.pi * reflector.doppler * (start + times))
                self._add(times[0], reflector.gains @ emission.heard(times, [reflector.delay]) * turn)

    def _add(self, time: int, received: np.ndarray) -> None:
        at = self._scene.draw.start + time - self._emitted
        self._reserve(at + received.shape[1])[:, at:] += received

    def _distort(self, sent: np.ndarray, transmitter: int) -> np.ndarray:
        """Return what leaves a transmitter's mixers and amplifiers."""
        settings, power = self.settings, BURST_POWER / self.link.transmit_antennas

        def its(values: tuple[float, ...]) -> float:
            return values[transmitter % len(values)] if values else 0.0

        if settings.tx_iq_gain or settings.tx_iq_phase:
            sent = hardware.iq_imbalance(sent, its(settings.tx_iq_gain), its(settings.tx_iq_phase))
        if settings.tx_leakage:
            sent = hardware.lo_leakage(sent, its(settings.tx_leakage), self._leakage_phases[transmitter], power)
        if settings.tx_distortion:
            sent = hardware.amplifier(sent, its(settings.tx_distortion), its(settings.tx_distortion_phase), power)
        return sent

    def _reserve(self, count: int) -> np.ndarray:
        if count > self._pending.shape[1]:
            self._pending = np.pad(self._pending, ((0, 0), (0, count - self._pending.shape[1])))
        return self._pending[:, :count]

    def _emit(self, stop: int) -> np.ndarray:
        """Return the output up to sample `stop`, with the interference and the receiver's noise and impairments."""
        settings, count = self.settings, max(stop - self._emitted, 0)
        noise = hardware.complex_noise(self._noise_random, (count, self.link.receive_antennas)).T
        samples = self._reserve(count) + noise * np.float32(math.sqrt(self.noise_var))
        self._pending, self._emitted = self._pending[:, count:], self._emitted + count
        self._interference.apply(samples)
        if settings.iq_gain or settings.iq_phase:
            samples = hardware.iq_imbalance(samples, settings.iq_gain, settings.iq_phase)
        samples += settings.dc
        if settings.adc_bits:
            samples = hardware.quantise(samples, settings.adc_bits, settings.adc_full_scale or self._full_scale())
        return np.ascontiguousarray(samples, dtype=np.complex64)

    def _full_scale(self) -> float:
        settings = self.settings
        heard = np.sum(10 ** (np.broadcast_to(settings.powers or 0, self.transmitters) / 10))
        if settings.tx_leakage:
            heard *= 1 + 10 ** (max(settings.tx_leakage) / 10)
        if settings.gains is not None:
            heard *= np.mean(np.abs(settings.gains) ** 2) * settings.paths
        power = BURST_POWER * (1 if settings.combined else heard) + self.noise_var + self._interference.power
        power += self.noise_var * sum(10 ** (level / 10) for level in settings.reflector)
        return 4 * math.sqrt(power) * 10 ** (max(settings.gain_step, 0) / 20) + abs(settings.dc)


def prepare() -> None:
    """Run the compiled loops once."""
    for doppler in (0, 100):
        Channel(make_link("cooperative"), doppler=doppler, delay_spread=1).process(
            np.ones((2, 4096), np.complex64), [0]
        )
