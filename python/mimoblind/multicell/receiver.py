"""The base station."""

from collections.abc import Generator
from functools import partial
from typing import Any

import numpy as np

from ..packets import Packet
from ..phy import pulses
from ..receiving import carrier, joint
from ..receiving.buffering import BurstReceiver, Job, Read, Scan
from ..receiving.energy_detector import Detection, EnergyScan
from ..receiving.soft_symbols import MappedSymbols, SoftSymbols
from ..receiving.spreading import Spreading
from ..receiving.timing import symbol_timing
from ..receiving.window import Window
from .beam_reader import BeamReader, user_spreading
from .burst import home_packets
from .ica import joint_beams
from .settings import MulticellLink
from .transmitter import User

_LEAST_LINE = 2.5  # standard deviations of the symbol-rate line in a detection that has no edges
_ALIGNED = 3  # symbols of delay that the search takes in its stride


class BaseStation(BurstReceiver):
    """Finds each slot by its energy; a job separates, names and decodes its users."""

    link: MulticellLink

    def __init__(self, link: MulticellLink) -> None:
        super().__init__(link)
        sps = link.samples_per_symbol
        self._reader = BeamReader(link)
        spread = round(2 * link.max_delay * sps) if link.max_delay > _ALIGNED else 0
        self._search = EnergyScan(pulses.shaped_length(link.burst_symbols, sps), sps, self._reader.margin, spread)
        self.lookback = self._search.lookback

    def prepare(self) -> None:
        self._search.prepare()
        carrier.prepare()
        joint.prepare()
        joint_beams(np.eye(2, dtype=np.complex64), circular=True)
        self.link.frame(0).decode(np.zeros(self.link.frame(0).bits, dtype=np.float32))
        samples = np.pad(User(self.link).burst(b"\0"), ((0, 0), (self._reader.margin,) * 2))
        self._reader.read(Window.of_burst(samples, self.link).samples[0])

    def burst_formats(self, sequence: int) -> list[tuple[Spreading, SoftSymbols]]:
        link, alphabet = self.link, self._reader.alphabet
        return [
            (user_spreading(link, link.cell, user), MappedSymbols(link.frame(user), alphabet, link.data_symbols))
            for user in range(link.transmitters)
        ]

    def _scan(self, start: int) -> Scan:
        return self._search.scan(start, self.counts, self._take)

    def _take(self, detection: Detection) -> Generator[Read | Job, Any, float | None]:
        link, sps = self.link, self.link.samples_per_symbol
        if not detection.sharpness:
            line = symbol_timing(detection.samples[:8], sps, link.rolloff, detection.margin, link.burst_symbols)
            if line.strength < _LEAST_LINE:
                return None  # a tone or coloured noise
        yield partial(self._decode, detection, self.sample_weights(detection.span))
        return detection.start

    def _decode(self, detection: Detection, weights: np.ndarray | None) -> list[Packet]:
        return home_packets(self._reader, detection, weights, self.sounds)
