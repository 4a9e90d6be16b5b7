"""A streaming MIMO channel between free-running transmitters and one receiver."""

import math
from collections import deque
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from ..errors import InputError
from ..link import BURST_POWER, Link
from ..phy.arrays import phasor
from ..phy.interpolation import REACH, interpolate
from ..schemes import make_transmitter
from . import hardware
from .interference import Interference
from .settings import channel_settings

MAX_DRIFT = 512  # samples that a clock error can build up between the starts of two bursts
_DELAY_HEADROOM = 256  # samples by which `update` can make a transmitter earlier


@dataclass(frozen=True, eq=False)
class Draw:
    """The truth of the channel from input sample `start` on. It is for reports, never for a receiver."""

    start: int
    gains: np.ndarray  # (receive antennas, all transmit antennas, paths)
    offsets: np.ndarray  # (transmitters,) Hz
    delays: np.ndarray  # samples
    clock_errors: np.ndarray  # ppm; a fast clock shortens the burst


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
        self.draws: deque[Draw] = deque(maxlen=4096)  # the latest, one a burst
        self.latency = self._earliest() + _DELAY_HEADROOM + MAX_DRIFT + REACH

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
        self._roll_dice()
        self._draw = self._resolve(0)

    @property
    def noise_var(self) -> float:
        """Noise power a sample and antenna."""
        return BURST_POWER * self.link.symbol_samples / 10 ** (self.settings.snr / 10)

    @property
    def longest_delay(self) -> int:
        """Samples by which the end of a burst can arrive after it was sent."""
        settings, sps = self.settings, self.link.symbol_samples
        latest = max([settings.max_delay * sps, *settings.delays]) + settings.common_delay * sps
        return math.ceil(latest + max(settings.path_delays or [settings.paths])) + MAX_DRIFT

    def update(self, **keys: Any) -> None:
        """Change some settings while samples flow. The noise and the steady interferers change at once, the rest
        at the next burst, or at once if no burst has been marked."""
        before, self.settings = self.settings, self.settings.replace(**keys)
        try:
            self.settings.check_against(self.link, self.transmitters)
            if self._earliest() + MAX_DRIFT + REACH > self.latency or self.settings.paths != before.paths:
                raise InputError("this change of delays or paths is too large for a running channel. Restart it.")
            self._interference.configure(self.settings)
        except InputError:
            self.settings = before
            raise
        if not self._bursts:
            self._draw = self._resolve(self._draw.start)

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

    def _earliest(self) -> int:
        drawn = self.settings.max_delay * self.link.symbol_samples
        return math.ceil(max([drawn, *(-delay for delay in self.settings.delays)]))

    @cached_property
    def _full_burst(self) -> int:
        """Samples in the burst of a packet of the link's full size."""
        return make_transmitter(self.link, 0).burst(bytes(self.link.packet_size)).shape[1]

    def _begin_burst(self, length: int) -> None:
        if not length and self._interference.hits_bursts:
            length = self._full_burst
        self._interference.mark_burst(self._position, length)
        if self.settings.redraw and self._bursts:
            self._roll_dice()
        self._draw = self._resolve(self._position)
        self._bursts += 1
        self.draws.append(self._draw)

    def _roll_dice(self) -> None:
        """Draw the random numbers from which `_resolve` makes a channel under any settings."""
        shape = (self.link.receive_antennas, self.transmitters * self.link.transmit_antennas)
        self._scatter = hardware.complex_noise(self._draw_random, (*shape, self.settings.paths))
        self._direct = np.exp(2j * np.pi * self._draw_random.random(self._scatter.shape))
        self._uniform = self._draw_random.uniform(-1, 1, (4, self.transmitters))

    def _resolve(self, start: int) -> Draw:
        settings, sps = self.settings, self.link.symbol_samples

        def each(given: tuple[float, ...], otherwise: Any) -> np.ndarray:
            return np.broadcast_to(given or otherwise, self.transmitters).astype(float)

        def free_running(given: tuple[float, ...], drawn: np.ndarray) -> np.ndarray:
            values = each(given, drawn)
            if self.link.own_antennas and len(given) < self.transmitters:
                values[0] = 0
            return values

        amplitude = 10 ** (each(settings.powers, 0) / 20)
        amplitude[list(settings.silent)] = 0
        gains = self._fading() * amplitude.repeat(self.link.transmit_antennas)[:, None]
        if settings.combined and gains.any():
            gains *= math.sqrt(self.link.transmit_antennas) / np.linalg.norm(gains)
        common = settings.common_delay * sps * abs(self._uniform[3, 0])
        return Draw(
            start=start,
            gains=gains,
            offsets=free_running(settings.offsets, settings.max_offset * self._uniform[0]),
            delays=free_running(settings.delays, settings.max_delay * sps * self._uniform[1]) + common,
            clock_errors=free_running(settings.clock_errors, settings.max_clock_error * self._uniform[2]),
        )

    def _fading(self) -> np.ndarray:
        settings = self.settings
        if settings.gains is not None:
            return settings.gains[self._bursts * settings.redraw % len(settings.gains)]
        gains = self._direct if settings.fading == "none" else self._scatter.astype(complex)
        if settings.fading == "rician":
            ratio = 10 ** (settings.rician_k / 10)
            gains[..., 0] = (math.sqrt(ratio) * self._direct[..., 0] + gains[..., 0]) / math.sqrt(ratio + 1)
        profile = 10 ** (np.array(settings.path_powers or [0] * settings.paths) / 10)
        return gains * np.sqrt(profile / profile.sum())

    def _propagate(self, sent: np.ndarray) -> None:
        """Add what these samples cause at the receiver to the pending output."""
        draw, count, antennas = self._draw, sent.shape[1], self.link.transmit_antennas
        path_delays = self.settings.path_delays or range(self.settings.paths)
        first = self._position - draw.start  # times count from the start of the burst
        self._position += count
        for k in range(self.transmitters):
            linewidth = 0 if k == 0 and self.link.own_antennas else self.settings.linewidth
            wander = self._phase_noise[k].advance(count, linewidth / self.link.sample_rate)
            rows = slice(k * antennas, (k + 1) * antennas)
            active = np.flatnonzero(sent[rows].any(axis=0))
            if not len(active) or not draw.gains[:, rows].any():
                continue
            span = slice(active[0], active[-1] + 1)
            time = first + np.arange(span.start, span.stop)
            # Full-duplex bursts need not line up, so a kept channel's carrier runs on through the marks.
            turning = time + draw.start if self.link.own_antennas and not self.settings.redraw else time
            angle = 2 * np.pi * draw.offsets[k] / self.link.sample_rate * turning + np.broadcast_to(wander, count)[span]
            on_air = self._distort(sent[rows, span], k) * phasor(angle)

            drift = np.clip(draw.clock_errors[k] * 1e-6 * time[[0, -1]], -MAX_DRIFT, MAX_DRIFT)
            low, high = time[[0, -1]] - drift + draw.delays[k] + [-REACH - 2, max(path_delays) + REACH + 2]
            arrival = np.arange(max(math.floor(low), self._emitted - draw.start), math.ceil(high))
            elapsed = arrival - draw.delays[k]
            source = elapsed + np.clip(draw.clock_errors[k] * 1e-6 * elapsed, -MAX_DRIFT, MAX_DRIFT) - time[0]
            if len(arrival):
                paths = np.array([interpolate(row, source - delay) for row in on_air for delay in path_delays])
                gains = draw.gains[:, rows].reshape(len(draw.gains), -1).astype(np.complex64)
                at = draw.start + arrival[0] - self._emitted
                self._reserve(at + len(arrival))[:, at:] += gains @ paths

    def _distort(self, sent: np.ndarray, transmitter: int) -> np.ndarray:
        """Return what leaves a transmitter's mixers and amplifiers."""
        settings = self.settings

        def its(values: tuple[float, ...]) -> float:
            return values[transmitter % len(values)] if values else 0.0

        if settings.tx_iq_gain or settings.tx_iq_phase:
            sent = hardware.iq_imbalance(sent, its(settings.tx_iq_gain), its(settings.tx_iq_phase))
        if settings.tx_distortion:
            power = BURST_POWER / self.link.transmit_antennas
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
        if settings.gains is not None:
            heard *= np.mean(np.abs(settings.gains) ** 2) * settings.paths
        power = BURST_POWER * (1 if settings.combined else heard) + self.noise_var + self._interference.power
        return 4 * math.sqrt(power) * 10 ** (max(settings.gain_step, 0) / 20) + abs(settings.dc)
