"""Measuring and removing a carrier offset that all transmitters share, as a cheap radio's crystal gives.

Searching that far for every burst would cost many times the receiver's usual work, and is beyond some schemes. So a
second, wide receiver is given the stream only until it decodes one packet. The stream is held back meanwhile, and so
that packet reaches the link's own receiver too. A later packet is measured now and then, since crystals drift.
"""

import math
from bisect import bisect_right
from collections.abc import Iterator

import numpy as np
from scipy import signal

from ..errors import InputError
from ..link import Link
from ..packets import Packet
from ..schemes import make_receiver, make_transmitter

_LEAST_STEP = 1 << 16  # samples by which the search moves on
_REST = 2.0  # seconds of the stream from one measurement until the next is sought
_LIKELIEST = 2  # centres that are tried on each window, beside one that goes round them all
_SPECTRUM_BINS = 256
_MIXER_SAMPLES = 1 << 12
_KEPT_CHANGES = 64


def check_reach(link: Link, reach: float) -> None:
    """Refuse a link, or a search of `reach` Hz either way, that CommonOffset cannot serve."""
    if link.own_antennas:
        raise InputError(
            f"a {link.scheme} node hears its own signal with no offset, so its samples cannot be shifted. "
            "Raise max_frequency_offset in the link instead."
        )
    if not 0 < reach <= link.sample_rate / 4:
        raise InputError(
            f"a common offset of up to {reach:g} Hz cannot be sought. "
            f"Use more than 0 and at most {link.sample_rate / 4:g}, or raise sample_rate."
        )


class CommonOffset:
    """Shifts a link's stream so that its transmitters, found within `reach` Hz either way, lie about zero.

    They must lie within the link's max_frequency_offset of each other. Sample n out is sample n in.
    """

    def __init__(self, link: Link, reach: float) -> None:
        check_reach(link, reach)
        self.link = link
        self.offset_hz: float | None = None  # that is being removed; None until a packet has been measured
        self._wide = make_receiver(_widest(link, reach))
        covered = self._wide.link.max_frequency_offset
        each_side = 0 if covered >= reach else math.ceil(reach / covered)
        self._centres = covered * np.arange(-each_side, each_side + 1)  # Hz, of the wide receiver's searches
        self._turn = 0
        self._burst = max(
            make_transmitter(link, k).burst(bytes(link.packet_size)).shape[1] for k in range(link.transmitters)
        )
        self._overlap = self._burst + 2048  # of two windows, so that every burst lies well inside one
        self._step = max(_LEAST_STEP, 2 * self._overlap)
        self._held: np.ndarray = np.empty((link.receive_antennas, 0), dtype=np.complex64)
        self._position = 0  # of the first held sample
        self._rests_until = 0  # position
        self._heard: dict[int, float] = {}  # Hz, by transmitter
        self._changes = [(0, 0.0)]  # the positions from which each offset was removed
        self._mixer = _Mixer(0.0)

    @property
    def latency(self) -> int:
        """The most samples that are held back."""
        return self._step + self._overlap

    def process(self, samples: np.ndarray, hurry: bool = False) -> np.ndarray:
        """Take the next samples (antennas, n), and return those that are ready. With `hurry`, nothing is sought."""
        self._held = np.hstack([self._held, samples.astype(np.complex64, copy=False)])
        ready = []
        while held := self._held.shape[1]:
            if hurry or self._position < self._rests_until:
                ready.append(self._release(held if hurry else min(held, self._rests_until - self._position)))
            elif held >= self.latency:
                ready += self._search(self._held[:, : self.latency], self._step)
            else:
                break
        return np.hstack([self._held[:, :0], *ready])

    def flush(self) -> np.ndarray:
        """Return the samples that are still held."""
        held = self._held
        return np.hstack(self._search(held, held.shape[1])) if held.shape[1] else held

    def removed_at(self, position: int) -> float:
        """Return the offset in Hz that was removed at a recent position of the stream. Any thread may ask."""
        changes = self._changes
        return changes[max(bisect_right(changes, (position, math.inf)) - 1, 0)][1]

    def _search(self, window: np.ndarray, step: int) -> list[np.ndarray]:
        """Measure the packets in a window. Release the samples before the first, or `step` samples if it has none."""
        for centre in self._centres_to_try(window):
            first = self._wide.counts.samples
            packets = self._wide.process(_Mixer(centre / self.link.sample_rate).mix(window)) + self._wide.flush()
            if good := [packet for packet in packets if packet.crc_ok and packet.links]:
                earliest = min(packet.sample for packet in good) - first
                # The shift changes just before that burst or, the first time, as early as it can.
                before = self._release(0 if self.offset_hz is None else max(earliest - 64, 0))
                self._follow(good, centre)
                self._rests_until = self._position + max(round(_REST * self.link.sample_rate), window.shape[1])
                return [before, self._release(max(step - before.shape[1], 0))]
        return [self._release(step)]

    def _centres_to_try(self, window: np.ndarray) -> Iterator[float]:
        """Yield the centres about which a burst's band would hold the most power, and then one more."""
        if len(self._centres) == 1 or window.shape[1] < _SPECTRUM_BINS:
            yield 0.0
            return
        frequencies, density = signal.welch(
            window[0], self.link.sample_rate, nperseg=_SPECTRUM_BINS, noverlap=0, return_onesided=False
        )
        density = np.minimum(density, np.percentile(density, 95))  # a tone would outweigh the band
        distances = (frequencies - self._centres[:, None]) / (self.link.bandwidth or self.link.sample_rate / 2)
        ranked = np.argsort(-np.cos(np.pi * np.clip(distances, -0.5, 0.5)) @ density)
        self._turn = (self._turn + 1) % len(self._centres)
        yield from (float(self._centres[index]) for index in dict.fromkeys([*ranked[:_LIKELIEST], self._turn]))

    def _follow(self, packets: list[Packet], centre: float) -> None:
        """Move to the middle of the transmitters, unless they all lie well within the link's own search."""
        narrow = self.link.max_frequency_offset
        fresh = {heard.transmitter: centre + float(heard.offset_hz) for packet in packets for heard in packet.links}
        middle = (min(fresh.values()) + max(fresh.values())) / 2
        self._heard = {k: offset for k, offset in self._heard.items() if abs(offset - middle) < 2 * narrow} | fresh
        low, high = min(self._heard.values()), max(self._heard.values())
        if self.offset_hz is None or max(self.offset_hz - low, high - self.offset_hz) > narrow / 2:
            self.offset_hz = (low + high) / 2
            self._changes = [*self._changes[-_KEPT_CHANGES:], (self._position, self.offset_hz)]
            self._mixer = _Mixer(self.offset_hz / self.link.sample_rate, self._mixer.phase)

    def _release(self, count: int) -> np.ndarray:
        released, self._held = self._held[:, :count], self._held[:, count:]
        self._position += count
        return self._mixer.mix(released)


class _Mixer:
    """Moves a stream down by `offset` cycles per sample. `phase` is in cycles."""

    def __init__(self, offset: float, phase: float = 0.0) -> None:
        self._offset, self.phase = offset, phase
        self._short_run = np.exp(-2j * np.pi * offset * np.arange(_MIXER_SAMPLES)).astype(np.complex64)

    def mix(self, samples: np.ndarray) -> np.ndarray:
        count = samples.shape[1]
        starts = np.exp(-2j * np.pi * (self.phase + self._offset * np.arange(0, count, _MIXER_SAMPLES)))
        self.phase = (self.phase + self._offset * count) % 1
        with np.errstate(invalid="ignore", over="ignore"):  # the receiver deals with samples that are not finite
            return samples * np.outer(starts.astype(np.complex64), self._short_run).ravel()[:count]


def _widest(link: Link, reach: float) -> Link:
    """Return the link with a search as near to `reach` Hz as its scheme allows."""
    while reach > 1:
        try:
            return link.replace(max_frequency_offset=reach, sounding=False)
        except InputError:
            reach *= 0.9
    return link
