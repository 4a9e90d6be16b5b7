"""The receiver: it finds slots while it scans, and a job decodes each."""

import math
from functools import partial

import numpy as np

from ..packets import Packet
from ..receiving import joint
from ..receiving.buffering import BurstReceiver, Read, Scan
from ..receiving.soft_symbols import MappedSymbols, SoftSymbols
from ..receiving.spreading import Spreading
from ..receiving.timing import symbol_timing
from .burst import Slot
from .detector import SLOT_WIDTH, StructureDetector, UserArrival
from .layout import layout
from .settings import MatrixLink
from .transmitter import MatrixTransmitter

_LARGEST = 1e30  # samples are clipped here, so that no filter overflows
_MAX_CLOCK_ERROR = 200e-6


class MatrixReceiver(BurstReceiver):
    """Only a burst that bears a user's modulation matrices gives a packet, so noise and other signals never do."""

    link: MatrixLink

    def __init__(self, link: MatrixLink) -> None:
        super().__init__(link)
        self._detector = StructureDetector(link)
        self._length = layout(link).samples
        self.lookback = self._detector.samples

    def prepare(self) -> None:
        link = MatrixLink(packet_size=1, fec=self.link.fec)
        rehearsal = MatrixReceiver(link)
        rehearsal.process(MatrixTransmitter(link).burst(b"\0"))
        rehearsal.flush()
        symbol_timing(np.ones((1, 64)), 2, link.rolloff, 0.0, 16)  # for long bursts
        joint.prepare()

    def burst_formats(self, sequence: int) -> list[tuple[Spreading, SoftSymbols]]:
        return [
            (own.spreading, MappedSymbols(own.frame, own.alphabet, own.alphabet.symbol_count(own.frame.bits)))
            for own in layout(self.link).users
        ]

    def _scan(self, start: int) -> Scan:
        detector, sps = self._detector, self.link.samples_per_symbol
        latest = [-math.inf] * self.link.transmitters  # where each user's last burst began
        position = start - 2 * sps
        while True:
            samples = yield Read(position - detector.lead, detector.samples)
            waiting = detector.arrivals(_clipped(samples), self.counts)
            while waiting and waiting[0].start < detector.step + sps:
                closes = waiting[0].start + SLOT_WIDTH * sps
                opened, waiting = [a for a in waiting if a.start < closes], [a for a in waiting if a.start >= closes]
                new = [a for a in opened if position + a.start > latest[a.user] + SLOT_WIDTH * sps]
                strongest = {a.user: a for a in sorted(new, key=lambda arrival: arrival.significance)}  # of its paths
                slot = sorted(strongest.values(), key=lambda arrival: arrival.start)
                for arrival in slot:
                    latest[arrival.user] = position + arrival.start
                if slot:
                    self.counts.detections += any(arrival.significance > 1 for arrival in slot)
                    # The job also seeks the other users here, so the next stretch must not report them again.
                    latest = [max(began, position + slot[0].start) for began in latest]
                    first = math.floor(slot[0].start) - sps
                    count = math.ceil(slot[-1].start - first + self._length * (1 + _MAX_CLOCK_ERROR))
                    span = Read(position + first, count)
                    burst = yield span
                    arrivals = [arrival._replace(start=arrival.start - first) for arrival in slot]
                    yield partial(self._decode, burst, self.sample_weights(span), arrivals, span.start)
            position += detector.step

    def _decode(
        self, samples: np.ndarray, weights: np.ndarray | None, arrivals: list[UserArrival], origin: int
    ) -> list[Packet]:
        return Slot(self.link, self._detector.signature, _clipped(samples), weights).packets(
            arrivals, origin, self.sounds
        )


def _clipped(samples: np.ndarray) -> np.ndarray:
    parts = samples.view(np.float32)
    if max(parts.max(), -parts.min()) > _LARGEST:
        np.clip(parts, -_LARGEST, _LARGEST, out=parts)
    return samples
