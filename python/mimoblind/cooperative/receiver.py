"""The collector."""

from collections.abc import Generator
from functools import partial
from typing import Any

import numpy as np

from ..packets import Packet
from ..phy import framing
from ..phy.constellations import constellation
from ..receiving import joint
from ..receiving.buffering import BurstReceiver, Job, Read, Scan
from .acquisition import Acquisition, Arrival
from .demodulator import Demodulated, demodulate_quickly, demodulate_thoroughly
from .frames import HEADER, PayloadFrame
from .layout import HEADER_SYMBOLS, burst_samples, layout
from .settings import CooperativeLink
from .transmitter import Sensor


class Collector(BurstReceiver):
    """Finds bursts and reads their headers while it scans; a job decodes each payload.

    A detection whose header cannot be read is counted but gives no packet, so noise never does.
    """

    link: CooperativeLink
    overlaps = True

    def __init__(self, link: CooperativeLink) -> None:
        super().__init__(link)
        self.alphabet = constellation(link.modulation)  # of the payload
        self._acquisition = Acquisition(link)
        self.lookback = self._acquisition.lookback

    def prepare(self) -> None:
        burst = Sensor(self.link).burst(b"\0").repeat(self.link.receive_antennas, axis=0)
        rehearsal = Collector(self.link)
        rehearsal.process(burst)
        rehearsal.process(burst[:, : burst_samples(self.link, 0)])  # no header, so every attempt is made
        rehearsal.flush()
        joint.prepare()

    def _scan(self, start: int) -> Scan:
        return self._acquisition.scan(start, self.counts, self._take_burst)

    def _take_burst(self, arrival: Arrival) -> Generator[Read | Job, Any, int | None]:
        span = arrival.span(burst_samples(self.link, HEADER_SYMBOLS))
        samples = arrival.nulled((yield span))
        header = demodulate_quickly(self.link, samples, arrival, HEADER).message
        header = header or demodulate_thoroughly(self.link, samples, self.sample_weights(span), arrival, HEADER).message
        if not isinstance(header, framing.Header):
            return None
        length = burst_samples(self.link, layout(self.link, header.length).symbols)
        span = arrival.span(length)
        samples = yield span
        yield partial(self._decode, samples, self.sample_weights(span), arrival, header)
        return length

    def _decode(
        self, samples: np.ndarray, weights: np.ndarray | None, arrival: Arrival, header: framing.Header
    ) -> list[Packet]:
        places = layout(self.link, header.length)
        frame = PayloadFrame(header, places)
        heard = demodulate_quickly(self.link, samples, arrival, frame.part(self.alphabet, header_known=False))
        if heard.message is None:
            part = frame.part(self.alphabet, header_known=True)
            heard = demodulate_thoroughly(self.link, samples, weights, arrival, part)
        if heard.message is None:  # a track that was lost tells less than the training did
            heard = heard._replace(arrival=arrival)
        return [self._packet(heard, header.sequence, burst_samples(self.link, places.symbols))]

    def _packet(self, heard: Demodulated, sequence: int | None, length: int) -> Packet:
        start, links = heard.arrival.links(self.link)
        return Packet(
            sample=start,
            transmitter=None,
            sequence=sequence,
            payload=heard.message[0] if heard.message else None,
            links=links,
            length=length,
            symbols=heard.symbols,
        )
