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
from .user_signal import power

_TRUSTED, _CHECKED = 4, 32  # bursts in a row that the scan confirms itself, and after those one in so many
_SHARP = 12.0  # standard deviations of both edges of a burst that stands alone
_QUIET, _QUIET_SYMBOLS = 0.15, 12  # share of its power at each end of its margins, and over how long


class CorrelativeReceiver(BurstReceiver):
    """Finds bursts by their energy, and confirms each by separating one user while it scans; a job does the rest.

    Energy with no user's signature and marker in it gives no packet. While one burst after another is confirmed, most
    of those that stand alone are left to their jobs altogether, which can run on other cores.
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
        self._confirmed = 0  # detections in a row that were of this link, or were taken for that
        return self._energy.scan(start, self.counts, self._take)

    def _take(self, detection: Detection) -> Generator[Read | Job, Any, float | None]:
        sps, start, scale = self.link.samples_per_symbol, detection.start, detection.scale
        weights, spread = self.sample_weights(detection.span), self.link.max_delay * sps
        if self._confirmed >= _TRUSTED and self._confirmed % _CHECKED and self._stands_alone(detection):
            self._confirmed, self._taken_until = self._confirmed + 1, start + self._energy.length / 2
            yield partial(self._detect_and_decode, detection, weights)
            return start - spread
        demodulator = Demodulator(self.link, detection.samples, weights, self._margin)
        late = demodulator.detect()
        if late is not None and abs(late) > self._margin - PULSE_REACH:  # the energy misplaced it, so cut it again
            start += late * sps
            span = detection.span._replace(start=start - detection.margin)
            samples = yield span
            samples -= samples.mean(axis=1, keepdims=True, dtype=complex).astype(np.complex64)
            demodulator = Demodulator(self.link, samples / np.float32(scale), self.sample_weights(span), self._margin)
            late = demodulator.detect()
        self._confirmed = 0 if late is None else self._confirmed + 1
        if late is None or start + late * sps < self._taken_until:
            return None
        self._taken_until = start + late * sps + self._energy.length / 2
        yield partial(self._decode, demodulator, start - detection.margin, scale)
        # This user may have been the latest. A guess that is too early costs the next burst less than one too late.
        return start + late * sps - spread

    def _stands_alone(self, detection: Detection) -> bool:
        """Say whether there is a burst's length of power, with silence on both sides, so that it is not misplaced."""
        count = _QUIET_SYMBOLS * self.link.samples_per_symbol
        ends = detection.samples[:, :count], detection.samples[:, -count:]
        is_new = detection.start - detection.margin > self._taken_until
        return is_new and detection.sharpness > _SHARP and max(map(power, ends)) < _QUIET

    def _detect_and_decode(self, detection: Detection, weights: np.ndarray | None) -> list[Packet]:
        demodulator = Demodulator(self.link, detection.samples, weights, self._margin)
        return [] if demodulator.detect() is None else self._decode(demodulator, detection.span.start, detection.scale)

    def _decode(self, demodulator: Demodulator, origin: int, scale: float) -> list[Packet]:
        return demodulator.packets(origin, scale, self.sounds)
