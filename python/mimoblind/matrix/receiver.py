"""The receiver: it finds slots while it scans, and a job decodes each."""

import math
from functools import partial

import numpy as np

from ..packets import Packet
from ..phy import convolutional
from ..phy.interpolation import interpolate
from ..receiving.buffering import BurstReceiver, Read, Scan
from .burst import Slot
from .layout import layout
from .search import SLOT_WIDTH, Arrival, Search
from .settings import MatrixLink
from .transmitter import MatrixTransmitter

_LARGEST = 1e30  # samples are clipped here, so that no filter overflows
_MAX_CLOCK_ERROR = 200e-6


class MatrixReceiver(BurstReceiver):
    """Only a burst that bears a user's modulation matrices gives a packet, so noise and other signals never do."""

    link: MatrixLink

    def __init__(self, link: MatrixLink) -> None:
        super().__init__(link)
        self._search = Search(link)
        self._length = layout(link).samples
        self.lookback = self._search.samples

    def prepare(self) -> None:
        link = MatrixLink(packet_size=1)
        rehearsal = MatrixReceiver(link)
        rehearsal.process(MatrixTransmitter(link).burst(b"\0"))
        rehearsal.flush()
        # What only a failed CRC calls for
        convolutional.extrinsic(np.zeros(16))
        interpolate(np.zeros(1, dtype=np.complex64), np.zeros(1))

    def _scan(self, start: int) -> Scan:
        search, sps = self._search, self.link.samples_per_symbol
        latest = [-math.inf] * self.link.transmitters  # where each user's last burst began
        position = start - 2 * sps
        while True:
            samples = yield Read(position - search.lead, search.samples)
            waiting = search.arrivals(_clipped(samples), self.counts)
            while waiting and waiting[0].start < search.step + sps:
                slot, closes = [], waiting[0].start + SLOT_WIDTH * sps
                while waiting and waiting[0].start < closes:
                    arrival = waiting.pop(0)
                    if position + arrival.start > latest[arrival.user] + SLOT_WIDTH * sps:
                        latest[arrival.user] = position + arrival.start
                        slot.append(arrival)
                if slot:
                    self.counts.detections += 1
                    # The job also seeks the other users here, so the next stretch must not report them again.
                    latest = [max(began, position + slot[0].start) for began in latest]
                    first = math.floor(slot[0].start) - sps
                    count = math.ceil(slot[-1].start - first + self._length * (1 + _MAX_CLOCK_ERROR))
                    burst = yield Read(position + first, count)
                    arrivals = [arrival._replace(start=arrival.start - first) for arrival in slot]
                    yield partial(self._decode, burst, arrivals, position + first)
            position += search.step

    def _decode(self, samples: np.ndarray, arrivals: list[Arrival], origin: int) -> list[Packet]:
        return Slot(self.link, self._search.signature, _clipped(samples), arrivals).packets(origin)


def _clipped(samples: np.ndarray) -> np.ndarray:
    parts = samples.view(np.float32)
    if max(parts.max(), -parts.min()) > _LARGEST:
        np.clip(parts, -_LARGEST, _LARGEST, out=parts)
    return samples
