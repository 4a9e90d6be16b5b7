"""The collector."""

from collections.abc import Generator
from functools import partial
from typing import Any

import numpy as np

from ..link import MAX_PACKET_SIZE
from ..packets import Packet
from ..phy import framing
from ..phy.constellations import constellation
from ..receiving.buffering import BurstReceiver, Job, Read, Scan
from .acquisition import Acquisition, Arrival
from .demodulator import Demodulator
from .layout import HEADER_CODEWORD, HEADER_SYMBOLS, burst_samples, header_bits, layout
from .settings import CooperativeLink
from .transmitter import Sensor

_HEADER = np.arange(HEADER_SYMBOLS)
_QPSK = constellation("qpsk")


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
        _header_feedback(np.zeros(2 * HEADER_SYMBOLS, dtype=np.float32))

    def _scan(self, start: int) -> Scan:
        return self._acquisition.scan(start, self.counts, self._take_burst)

    def _take_burst(self, arrival: Arrival) -> Generator[Read | Job, Any, int | None]:
        samples = yield arrival.span(burst_samples(self.link, HEADER_SYMBOLS))
        header = self._read_header(samples, arrival)
        if header is None:
            return None
        length = burst_samples(self.link, layout(self.link, header.length).symbols)
        samples = yield arrival.span(length)
        yield partial(self._decode, samples, arrival, header)
        return length

    def _read_header(self, samples: np.ndarray, arrival: Arrival) -> framing.Header | None:
        demodulator = Demodulator(self.link, samples, arrival, HEADER_SYMBOLS, _HEADER, _QPSK)
        for llrs in demodulator.attempts(_header_feedback):
            data = HEADER_CODEWORD.decode(llrs[:HEADER_SYMBOLS] + llrs[HEADER_SYMBOLS:])
            header = framing.Header.unpack(data)
            intact = data[-2:] == framing.crc16(data[:-2]) and header.version == framing.FORMAT_VERSION
            if intact and 1 <= header.length <= MAX_PACKET_SIZE:
                return header
        return None

    def _decode(self, samples: np.ndarray, arrival: Arrival, header: framing.Header) -> list[Packet]:
        places = layout(self.link, header.length)
        demodulator = Demodulator(self.link, samples, arrival, places.symbols, places.payload, self.alphabet)
        demodulator.tell(places.pilots, places.pilot_bits)
        payload = None
        for llrs in demodulator.attempts(places.codeword.feedback if places.codeword.coded else None):
            data = places.codeword.decode(llrs)
            if data[header.length :] == framing.crc32(header.pack() + data[: header.length]):
                payload, arrival = data[: header.length], demodulator.arrival
                break
            demodulator.tell(slice(HEADER_SYMBOLS), header_bits(header))  # most bursts do without
        start, links = arrival.links(self.link)
        packet = Packet(
            sample=start,
            transmitter=None,
            sequence=header.sequence,
            payload=payload,
            links=links,
            length=burst_samples(self.link, places.symbols),
            symbols=demodulator.symbols,
        )
        return [packet]


def _header_feedback(llrs: np.ndarray) -> np.ndarray:
    """Return what the code, and each bit's other copy, say of the header's bits."""
    first, second = llrs.reshape(2, -1)
    from_code = HEADER_CODEWORD.feedback(first + second)
    return np.concatenate([from_code + second, from_code + first])
