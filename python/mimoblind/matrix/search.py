"""Finding each user's bursts, and their symbol timing, from the modulation's structure alone."""

from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import numpy as np

from ..phy.pulses import PULSE_REACH
from ..phy.receiver import Counts
from ..phy.timing import matched_filter
from .layout import layout
from .settings import MatrixLink
from .structure import Signature, features

SLOT_WIDTH = 64  # symbols within which users' bursts are decoded together
_MOST_SYMBOLS = 1280  # of a burst that the search uses
_TRIGGER_CHANCE = 2e-5  # at each lag, on noise
_LOOKS = 4  # a symbol, in the closer look
_GUARD = 4  # symbols before the first lag that a closer look may need


class Arrival(NamedTuple):
    """A user's burst."""

    user: int
    start: float  # samples
    significance: float  # above 1


class Search:
    """Correlates a stretch of samples at every whole symbol, then looks closely at each peak."""

    def __init__(self, link: MatrixLink) -> None:
        self._link, block = link, layout(link)
        self.signature = Signature(block.modulation, min(block.length, _MOST_SYMBOLS))
        self._symbols = 4096 if self.signature.length > _MOST_SYMBOLS // 2 else 2048
        self._levels = self.signature.trigger_level(link.receive_antennas, _TRIGGER_CHANCE)
        lags = self._symbols - self.signature.length + 1
        self._most_triggers = 4 + lags // block.length  # of a user in a stretch, whatever the input
        sps = link.samples_per_symbol
        self.lead = _GUARD * sps  # samples that a stretch holds before its first lag
        self.samples = (self._symbols + 2 * PULSE_REACH + 2 * _GUARD) * sps
        self.step = (lags - SLOT_WIDTH - _GUARD) * sps  # a slot that opens within this is seen whole

    def arrivals(self, samples: np.ndarray, counts: Counts) -> list[Arrival]:
        """Return the bursts in a stretch (antennas, self.samples), earliest first, counted from its first lag."""
        link, sps = self._link, self._link.samples_per_symbol

        def symbols(start: float, count: int) -> np.ndarray:
            return matched_filter(samples, sps, link.rolloff, self.lead + start, count)

        @cache
        def look(index: int) -> np.ndarray:
            return self.signature.significance(features(symbols(index * sps / _LOOKS, self.signature.length)))

        # Two looks a symbol, added, make the score nearly independent of the sampling phase.
        scores = self.signature.sliding(features(symbols(-sps / 4, self._symbols), symbols(sps / 4, self._symbols)))
        found = []
        for user, lag in self._triggers(scores):
            counts.triggers += 1
            index = round(lag * _LOOKS)
            if look(index)[user] < 0.5:
                continue
            for _ in range(_LOOKS):
                below, here, above = (look(index + side)[user] + 1e-9 for side in (-1, 0, 1))
                if here >= max(below, above):
                    if here > 1:
                        shift = np.log(above / below) / (2 * np.log(here * here / (below * above)) + 1e-9)
                        found.append(Arrival(user, float(index + shift) * sps / _LOOKS, float(here)))
                    break
                index += 1 if above > below else -1
        return sorted(found, key=lambda arrival: arrival.start)

    def _triggers(self, scores: np.ndarray) -> Iterator[tuple[int, float]]:
        """Yield each user's highest peaks, at fractional lags."""
        for user, score in enumerate(np.pad(scores, ((0, 0), (1, 1)), constant_values=1)):
            over = np.flatnonzero(score[1:-1] > self._levels[user]) + 1
            peaks = over[(score[over] > score[over - 1]) & (score[over] >= score[over + 1])]
            for peak in peaks[np.argsort(-score[peaks])][: self._most_triggers]:
                below, here, above = np.sqrt(np.maximum(score[peak - 1 : peak + 2] - 1, 0))
                yield user, peak - 1 + (above - below) / (below + here + above)
