"""The base station."""

from collections.abc import Generator
from functools import partial
from typing import Any

import numpy as np

from ..packets import Packet
from ..phy import pulses
from ..receiving import carrier
from ..receiving.buffering import BurstReceiver, Job, Read, Scan
from ..receiving.energy_detector import Detection, EnergyScan
from .burst import Burst
from .reader import Reader
from .settings import MulticellLink
from .transmitter import User

_LEAST_LINE = 2.5  # standard deviations of the symbol-rate line in a find that has no edges
_ALIGNED = 3  # symbols of delay that the search takes in its stride


class BaseStation(BurstReceiver):
    """Finds each slot by its energy; a job separates, names and decodes its users."""

    link: MulticellLink

    def __init__(self, link: MulticellLink) -> None:
        super().__init__(link)
        sps = link.samples_per_symbol
        self._reader = Reader(link)
        spread = round(2 * link.max_delay * sps) if link.max_delay > _ALIGNED else 0
        self._search = EnergyScan(pulses.shaped_length(link.burst_symbols, sps), sps, self._reader.margin, spread)
        self.lookback = self._search.lookback

    def prepare(self) -> None:
        self._search.prepare()
        carrier.prepare()
        samples = np.pad(User(self.link).burst(b"\0")[0], self._reader.margin)
        stream = self._reader.read(samples)
        frame = self._reader.decode(stream, home=True)
        if frame is not None:
            self._reader.remake(stream, frame, len(samples))

    def _scan(self, start: int) -> Scan:
        return self._search.scan(start, self.counts, self._take)

    def _take(self, find: Detection) -> Generator[Read | Job, Any, float | None]:
        if not find.sharpness and self._reader.timing(find.samples[:8]).strength < _LEAST_LINE:
            return None  # a tone or coloured noise
        yield partial(self._decode, find)
        return find.start

    def _decode(self, find: Detection) -> list[Packet]:
        return Burst(self._reader, find).packets()
