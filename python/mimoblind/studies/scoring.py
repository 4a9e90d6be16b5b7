"""Holding a receiver's packets against what is known to have been sent, from a simulation or from a recording."""

import math
from bisect import bisect_left
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np
import scipy.fft

from ..link import Link, PulseLink
from ..packets import LinkEstimate, MethodEstimate, Packet
from ..schemes import make_transmitter
from .accuracy import Accuracy, Moments

_FREQUENCIES = 128  # across the band, at the least
_DELAY_STEPS = 8  # per resolution cell, before Newton's method


class Response(NamedTuple):
    """One transmitter's channel, as paths."""

    gains: np.ndarray  # (receive antennas, its antennas, paths)
    delays: np.ndarray  # (paths,) samples
    pulses: int = 0  # as in MethodEstimate


class TrueLink(NamedTuple):
    """How one transmitter arrived in one burst, and the least mean square errors, where those are known."""

    response: Response | None
    offset_hz: float
    channel_bound: float | None = None  # in the unit of the gains squared
    offset_bound: float | None = None  # Hz squared


class SentPacket(NamedTuple):
    sample: int  # near which its burst began
    length: int  # samples
    transmitter: int | None
    sequence: int
    payload: bytes
    links: Mapping[int, TrueLink]  # by transmitter


class Scorer:
    """Takes a receiver's packets as they come. Of several at one place, a good one counts before a bad one."""

    def __init__(self, link: Link, sent: Iterable[SentPacket]) -> None:
        self._link, self._sent = link, sorted(sent, key=lambda packet: packet.sample)
        self._transmitters = [make_transmitter(link, index) for index in range(link.transmitters)]
        self._scores: dict[int, Accuracy] = {}  # by position in `_sent`
        self._delivered: set[int] = set()
        self.wrong = 0  # passed the CRC where something else was sent

    @property
    def delivered(self) -> int:
        return len(self._delivered)

    @property
    def accuracy(self) -> Accuracy:
        scores = (self._scores.get(place) or self._score(sent, None) for place, sent in enumerate(self._sent))
        return sum(scores, Accuracy())

    def add(self, packets: Iterable[Packet]) -> None:
        for packet in packets:
            if (place := self._place(packet)) is None:
                continue
            sent = self._sent[place]
            is_right = (packet.payload, packet.sequence) == (sent.payload, sent.sequence)
            self.wrong += packet.crc_ok and not is_right
            if is_right or place not in self._scores:
                self._scores[place] = self._score(sent, packet)
            if is_right:
                self._delivered.add(place)

    def _place(self, packet: Packet) -> int | None:
        after, reach = bisect_left(self._sent, packet.sample, key=lambda sent: sent.sample), self._link.transmitters
        for place in range(max(after - reach, 0), min(after + reach, len(self._sent))):
            sent = self._sent[place]
            if sent.transmitter == packet.transmitter and abs(sent.sample - packet.sample) < sent.length / 2:
                return place
        return None

    def _score(self, sent: SentPacket, packet: Packet | None) -> Accuracy:
        bits = self._transmitters[sent.transmitter or 0].coded_bits(sent.payload, sent.sequence)
        score = Accuracy(_links=len(sent.links))
        if bits is not None:
            score += Accuracy(_bits=Moments.of([_share_wrong(bits, None if packet is None else packet.llrs)]))
        for estimate in packet.links if packet else ():
            if estimate.transmitter in sent.links:
                score += _link_score(self._link, estimate, sent.links[estimate.transmitter])
        return score


def _share_wrong(bits: np.ndarray, llrs: np.ndarray | None) -> float:
    """A bit of which nothing is known counts as half wrong."""
    heard = np.zeros(0) if llrs is None else llrs[: len(bits)]
    agreement = np.sign(np.nan_to_num(heard)) @ (1.0 - 2.0 * bits[: len(heard)])
    return float(1 - agreement / len(bits)) / 2


def _link_score(link: Link, estimate: LinkEstimate, truth: TrueLink) -> Accuracy:
    first = estimate.by_method
    if first is None and estimate.channel is not None:
        first = MethodEstimate(np.reshape(estimate.channel, (link.receive_antennas, link.transmit_antennas, -1)))
    offset = estimate.offset_hz if first is None or first.offset_hz is None else first.offset_hz
    score = Accuracy(_offset=Moments.of([(offset - truth.offset_hz) ** 2]), _offset_bound=_if_any(truth.offset_bound))
    if first is None or truth.response is None or first.taps.size == truth.response.gains.size == 1:
        return score  # a single gain is all factor, and has no error left
    found = Response(first.taps, first.tap_spacing * np.arange(first.taps.shape[2]), first.pulses)
    error, power = channel_error(link, found, truth.response, truth.offset_hz)
    return score + Accuracy(
        _channel=Moments.of([error]), _channel_power=power, _channel_bound=_if_any(truth.channel_bound)
    )


def _if_any(value: float | None) -> Moments:
    return Moments.of([] if value is None else [value])


def channel_error(link: Link, found: Response, true: Response, offset_hz: float = 0.0) -> tuple[float, float]:
    """Return the power of the `true` channel that `found` leaves at its best factor and delay, and its whole power.

    Both are taken over the link's band, behind the matched filter, and summed over the antenna pairs.
    """
    band = link.bandwidth / link.sample_rate or 1.0
    longest = max(np.ptp(each.delays) if len(each.delays) else 0 for each in (found, true))
    count = max(_FREQUENCIES, math.ceil(4 * band * longest))
    frequencies = ((np.arange(count) + 0.5) / count - 0.5) * band  # cycles per sample, from the carrier
    pulse, carrier = np.ones(count), 0.0
    if isinstance(link, PulseLink):  # OFDM has no pulse, and is estimated after the offset has been removed
        edge = (np.abs(frequencies) * link.samples_per_symbol - (1 - link.rolloff) / 2) / link.rolloff
        pulse, carrier = np.cos(np.pi / 2 * np.clip(edge, 0, 1)), offset_hz / link.sample_rate

    def spectrum(response: Response) -> np.ndarray:
        turns = np.exp(-2j * np.pi * np.outer(response.delays, frequencies + carrier))
        return response.gains @ turns * pulse ** (2 - response.pulses)

    estimate, truth = spectrum(found), spectrum(true)
    energy, product = float(np.vdot(truth, truth).real), np.sum(estimate * truth.conj(), axis=(0, 1))
    explained = _peak_power(product) / (float(np.vdot(estimate, estimate).real) + 1e-300)
    scale = float(np.sum(pulse**4))
    return max(energy - explained, 0.0) / scale, energy / scale


def _peak_power(product: np.ndarray) -> float:
    """Return the largest |sum of product[n] exp(j w n)|^2 over w."""
    size, steps = _DELAY_STEPS * len(product), np.arange(len(product)) - (len(product) - 1) / 2
    angle = 2 * np.pi * int(np.abs(scipy.fft.ifft(product, size)).argmax()) / size
    best = 0.0
    for _ in range(4):
        terms = product * np.exp(1j * angle * steps)
        value, slope, bend = terms.sum(), 1j * terms @ steps, -terms @ steps**2
        best, curvature = max(best, abs(value) ** 2), abs(slope) ** 2 + (bend * value.conjugate()).real
        if curvature >= 0:
            break
        angle -= (slope * value.conjugate()).real / curvature
    return float(best)
