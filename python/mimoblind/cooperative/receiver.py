"""The collector."""

import math
from collections import defaultdict
from collections.abc import Generator
from functools import partial
from typing import Any

import numpy as np

from ..packets import Packet
from ..phy import framing
from ..phy.constellations import constellation
from ..receiving import joint
from ..receiving.buffering import BurstReceiver, Job, Read, Scan
from ..receiving.channel_fit import fit_channel
from ..receiving.effort import Ration, is_overdue
from ..receiving.soft_symbols import MappedSymbols, SoftSymbols
from ..receiving.sounding import Sounding
from ..receiving.spreading import Spreading
from . import lulls
from .acquisition import Acquisition, Arrival
from .demodulator import Burst, Demodulated, demodulate_quickly, demodulate_thoroughly, read_quickly, tracked_burst
from .frames import PayloadFrame, header_part
from .hypotheses import fitted_arrival, sensor_spreading
from .layout import HEADER_SYMBOLS, BurstLayout, burst_samples, layout
from .settings import CooperativeLink
from .transmitter import Sensor
from .weak_sensors import may_hide_sensors, with_weak_sensors

_ATTEMPTS, _ATTEMPT_SPACING = 16, 1 << 18  # thorough headers that may fail in a row; then samples between them


class Collector(BurstReceiver):
    """Finds bursts and reads their headers while it scans; a job decodes each payload.

    A detection whose header cannot be read is counted but gives no packet, so noise never does.
    """

    link: CooperativeLink
    overlaps = True
    worth_sending = 6e-4  # what the fast pass decodes stays here, where its samples are in the cache

    def __init__(self, link: CooperativeLink) -> None:
        super().__init__(link)
        self.alphabet = constellation(link.modulation)  # of the payload
        self._header = header_part(link.space_time_code.whole_blocks(HEADER_SYMBOLS))
        self._header_samples = burst_samples(link, HEADER_SYMBOLS)
        self._acquisition = Acquisition(link)
        self._turbo = link.estimator.turbo
        self.lookback = self._acquisition.lookback
        # A ration for each level, so that a loud source of false triggers, like a beacon, spends only its own.
        self._thorough_headers: defaultdict[int, Ration] = defaultdict(partial(Ration, _ATTEMPTS, _ATTEMPT_SPACING))

    def prepare(self) -> None:
        burst = Sensor(self.link).burst(b"\0").repeat(self.link.receive_antennas, axis=0)
        rehearsal = Collector(self.link.replace(method="joint"))  # which runs every loop that any method needs
        rehearsal.process(burst)
        rehearsal.process(burst[:, : burst_samples(self.link, 0)])  # no header, so every attempt is made
        rehearsal.flush()
        joint.prepare()
        lulls.prepare()

    def burst_formats(self, sequence: int) -> list[tuple[Spreading, SoftSymbols]]:
        link, size = self.link, self.link.packet_size
        part = PayloadFrame(framing.Header(size, sequence), layout(link, size)).part(self.alphabet, header_known=True)
        decoder = MappedSymbols(part.frame, part.alphabet, len(part.data))
        return [(sensor_spreading(link, part, sensor), decoder) for sensor in range(link.transmitters)]

    def _scan(self, start: int) -> Scan:
        return self._acquisition.scan(start, self.counts, self._take_burst)

    def _take_burst(self, arrival: Arrival) -> Generator[Read | Job, Any, int | None]:
        span = arrival.span(self._header_samples)
        samples = arrival.nulled((yield span))
        header = read_quickly(self.link, samples, arrival, self._header)
        if header is None and self._turbo and self._thorough_headers[_level_of(samples)].allows(span.start):
            header = demodulate_thoroughly(self.link, samples, self.sample_weights(span), arrival, self._header).message
        if not isinstance(header, framing.Header):
            return None
        if self._thorough_headers:
            self._thorough_headers.pop(_level_of(samples), None)
        length = layout(self.link, header.length).samples
        span = arrival.span(length)
        samples = yield span
        yield partial(self._decode, samples, self.sample_weights(span), arrival, header)
        return length

    def _payload_frame(self, header: framing.Header, places: BurstLayout) -> PayloadFrame:
        return PayloadFrame(header, places)

    def _decode(
        self, samples: np.ndarray, weights: np.ndarray | None, arrival: Arrival, header: framing.Header
    ) -> list[Packet]:
        places = layout(self.link, header.length)
        frame, length = self._payload_frame(header, places), places.samples
        heard = demodulate_quickly(self.link, samples, arrival, frame.part(self.alphabet, header_known=False))
        if heard.message is None and self._turbo and not is_overdue():
            part = frame.part(self.alphabet, header_known=True)
            heard = demodulate_thoroughly(self.link, samples, weights, arrival, part)
        if (message := heard.message) is None:  # a track that was lost tells less than the training did
            return [self._packet(heard._replace(arrival=arrival), arrival, header.sequence, length)]
        burst, may_hide = heard.burst, may_hide_sensors(self.link, arrival)
        if burst is None and not self.sounds and not may_hide:
            return [self._packet(heard, arrival, header.sequence, length)]
        part = frame.part(self.alphabet, header_known=True)
        if burst is None:
            burst = tracked_burst(self.link, samples, weights, arrival, part, heard.track)
            burst.sensors[0].decoder.accept(message)
        if may_hide:
            burst = burst._replace(sensors=with_weak_sensors(self.link, burst.window, burst.sensors, part))
        if heard.burst or len(burst.sensors) > len(arrival.heard):
            fit = fit_channel(burst.window, burst.sensors)
            if not all(sensor.state.scattering for sensor in burst.sensors):  # or else the turbo loop has tracked them
                fit = fit.refined()
            heard = heard._replace(arrival=fitted_arrival(self.link, arrival, fit, burst.scale))
        if not self.sounds:
            return [self._packet(heard, arrival, header.sequence, length)]
        return [self._sounded_packet(heard, arrival, burst, header.sequence, length)]

    def _sounded_packet(self, heard: Demodulated, first: Arrival, burst: Burst, sequence: int, length: int) -> Packet:
        sounding = Sounding(burst.window, burst.sensors, burst.scale, self.link.sample_rate)
        if not sounding.is_plain:  # the training's estimates are those of one still path
            heard = heard._replace(arrival=fitted_arrival(self.link, heard.arrival, sounding.fit, burst.scale))
        heard = heard._replace(symbols=burst.sensors[0].decoder.equalised)
        return sounding.added_to(self._packet(heard, first, sequence, length))

    def _packet(self, heard: Demodulated, first: Arrival, sequence: int | None, length: int) -> Packet:
        start, links = heard.arrival.links(self.link, first.estimate)
        return Packet(
            sample=start,
            transmitter=None,
            sequence=sequence,
            payload=heard.message[0] if heard.message else None,
            links=links,
            length=length,
            symbols=heard.symbols,
            llrs=heard.burst.sensors[0].decoder.llrs if heard.burst else heard.track.llrs,
        )


def _level_of(samples: np.ndarray) -> int:
    """Return the energy, in steps of 6 dB."""
    return math.frexp(np.vdot(samples, samples).real)[1] // 2
