"""Finding each user's bursts, and their symbol timing, from the modulation's structure alone."""

import math
from collections.abc import Callable, Iterator
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from ..phy.pulses import PULSE_REACH
from ..receiving.buffering import Counts
from ..receiving.timing import matched_filter
from .layout import layout
from .settings import MatrixLink
from .structure import Signature, features, whitener

SLOT_WIDTH = 64  # symbols within which users' bursts are decoded together
_MOST_SYMBOLS = 1280  # of a burst that the search uses
_TRIGGER_CHANCES = {True: 5e-5, False: 2e-3}  # at each lag, on noise
_LOOKS = 4  # per symbol, in the closer look
_GUARD = 4  # symbols before the first lag that a closer look may need


class UserArrival(NamedTuple):
    """A user's burst."""

    user: int
    start: float  # samples
    significance: float  # above 1 it is sure; echoes can leave it lower, and then only a good CRC gives a packet


class StructureDetector:
    """Correlates a stretch of samples at every whole symbol, then looks closely at each peak."""

    def __init__(self, link: MatrixLink) -> None:
        self._link, block = link, layout(link)
        self.signature = Signature(block.modulation, min(block.length, max(_MOST_SYMBOLS, link.least_block)))
        self._symbols = max(2048, 1 << (3 * self.signature.length).bit_length())
        # A burst far longer than it need be stands out: three directions of four and a high threshold find it.
        plain = self.signature.length > 2.5 * link.least_block and sum(link.user_streams) <= 2
        self._directions = min(
            link.receive_antennas, 3 if plain and link.receive_antennas == 4 else self.signature.directions
        )
        self._levels = self.signature.trigger_level(self._directions, _TRIGGER_CHANCES[plain])
        self._doubtful = self.signature.doubtful_level(link.receive_antennas)
        lags = self._symbols - self.signature.length + 1
        self._most_triggers = 4 + lags // block.length  # of a user in a stretch, whatever the input
        sps = link.samples_per_symbol
        self.lead = _GUARD * sps  # samples that a stretch holds before its first lag
        self.samples = (self._symbols + 2 * PULSE_REACH + 2 * _GUARD) * sps
        self.step = (lags - SLOT_WIDTH - _GUARD) * sps  # a slot that opens within this is seen whole

    def arrivals(self, samples: np.ndarray, counts: Counts) -> list[UserArrival]:
        """Return the bursts in a stretch (antennas, self.samples), earliest first, counted from its first lag."""
        link, sps, length = self._link, self._link.samples_per_symbol, self.signature.length

        def filtered(index: int, count: int) -> np.ndarray:
            return matched_filter(samples, sps, link.rolloff, self.lead + index * sps / _LOOKS, count)

        # Two looks per symbol, added, make the sliding score nearly independent of the sampling phase.
        early, late = filtered(-1, self._symbols), filtered(1, self._symbols)
        scores = self.signature.sliding(features(early, late, whiten=whitener(early, self._directions)))

        @cache
        def symbols(index: int) -> np.ndarray:
            lag = (index + 1) // _LOOKS
            if index % 2 and 0 <= lag < scores.shape[1]:
                return (late if index % _LOOKS == 1 else early)[:, lag : lag + length]
            return filtered(index, length)

        @cache
        def whiten(index: int) -> np.ndarray:
            return whitener(symbols(index), self.signature.directions)

        @cache
        def look(index: int, whitened_at: int) -> np.ndarray:
            return self.signature.significance(features(symbols(index), whiten=whiten(whitened_at)))

        found = []
        for user, lag in self._triggers(scores):
            counts.triggers += 1
            at_hand = 2 * math.floor(lag * _LOOKS / 2) + 1
            if look(at_hand, whitened_at=at_hand)[user] > 0.6 * self._doubtful[user]:
                peak = _climb(partial(look, whitened_at=at_hand), user, round(lag * _LOOKS))
                if peak is not None and peak[1] > self._doubtful[user]:
                    found.append(UserArrival(user, peak[0] * sps / _LOOKS, peak[1]))
        return sorted(found, key=lambda arrival: arrival.start)

    def _triggers(self, scores: np.ndarray) -> Iterator[tuple[int, float]]:
        """Yield each user's highest peaks, at fractional lags."""
        for user, score in enumerate(scores):
            over = np.flatnonzero(score > self._levels[user]).tolist()
            near = [[score.item(n) if 0 <= n < len(score) else 1.0 for n in (lag - 1, lag, lag + 1)] for lag in over]
            peaks = [(three, lag) for three, lag in zip(near, over, strict=True) if three[0] < three[1] >= three[2]]
            for three, lag in sorted(peaks, key=lambda peak: -peak[0][1])[: self._most_triggers]:
                below, here, above = (math.sqrt(max(value - 1, 0)) for value in three)
                yield user, lag + (above - below) / (below + here + above)


def _climb(look: Callable[[int], np.ndarray], user: int, index: int) -> tuple[float, float] | None:
    """Return the fractional index and the height of a user's peak within a symbol of look number `index`."""
    for _ in range(_LOOKS):
        below, here, above = (math.log(look(index + side)[user] + 1e-9) for side in (-1, 0, 1))
        if here >= max(below, above):
            return index + (above - below) / (2 * (2 * here - below - above) + 1e-9), math.exp(here)
        index += 1 if above > below else -1
    return None
