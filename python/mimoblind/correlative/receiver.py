"""The receiver of a correlative link."""

import math
from collections.abc import Generator
from functools import partial
from typing import Any

import numpy as np

from ..packets import Packet
from ..phy.pulses import PULSE_REACH
from ..receiving import joint
from ..receiving.buffering import BurstReceiver, Job, Read, Scan
from ..receiving.energy_detector import Detection, EnergyScan
from ..receiving.soft_symbols import SoftSymbols
from ..receiving.spreading import Spreading
from .coloured_symbols import ColouredSymbols
from .demodulator import Demodulator
from .layout import layout
from .settings import CorrelativeLink
from .transmitter import CorrelativeTransmitter


class CorrelativeReceiver(BurstReceiver):
    """Finds bursts by their energy, and confirms each by separating one user while it scans; a job does the rest.

    Energy with no user's signature and marker in it gives no packet.
    """

    link: CorrelativeLink

    def __init__(self, link: CorrelativeLink) -> None:
        super().__init__(link)
        sps, length = link.samples_per_symbol, layout(link, 0).burst_samples
        self._margin = math.ceil(2.5 * link.max_delay + link.delay_spread) + PULSE_REACH  # symbols
        self._energy = EnergyScan(length, sps, self._margin * sps, spread=math.ceil(link.max_delay * sps), patience=2)
        self.lookback = self._energy.lookback + length

    def prepare(self) -> None:
        link = self.link.replace(method="refined")  # which runs every loop that the closed form does
        rehearsal = CorrelativeReceiver(link)
        rehearsal.process(CorrelativeTransmitter(link).burst(b"\0").repeat(link.receive_antennas, axis=0))
        rehearsal.flush()
        joint.prepare()

    def burst_formats(self, sequence: int) -> list[tuple[Spreading, SoftSymbols]]:
        link, slots = self.link, layout(self.link, 0).symbols + self.link.lag
        return [
            (Spreading.plain(slots), ColouredSymbols(link.model, user, slots, layout(link, user)))
            for user in range(link.transmitters)
        ]

    def _scan(self, start: int) -> Scan:
        self._taken_until = -math.inf  # so that no burst is taken twice
        return self._energy.scan(start, self.counts, self._take)

    def _take(self, detection: Detection) -> Generator[Read | Job, Any, float | None]:
        sps, start, scale = self.link.samples_per_symbol, detection.start, detection.scale
        demodulator = Demodulator(self.link, detection.samples, self.sample_weights(detection.span), self._margin)
        late = demodulator.detect()
        if late is not None and abs(late) > self._margin - PULSE_REACH:  # the energy misplaced it, so cut it again
            start += late * sps
            span = detection.span._replace(start=start - detection.margin)
            samples = yield span
            samples -= samples.mean(axis=1, keepdims=True, dtype=complex).astype(np.complex64)
            demodulator = Demodulator(self.link, samples / np.float32(scale), self.sample_weights(span), self._margin)
            late = demodulator.detect()
        if late is None or start + late * sps < self._taken_until:
            return None
        self._taken_until = start + late * sps + self._energy.length / 2
        yield partial(self._decode, demodulator, start - detection.margin, scale)
        # This user may have been the latest. A guess that is too early costs the next burst less than one too late.
        return start + (late - self.link.max_delay) * sps

    def _decode(self, demodulator: Demodulator, origin: int, scale: float) -> list[Packet]:
        return demodulator.packets(origin, scale, self.sounds)
