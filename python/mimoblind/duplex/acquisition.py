"""Finding the remote node's bursts in what is left after cancellation."""

import cmath
import math
from typing import NamedTuple

import numpy as np
import scipy.special

from ..phy.compiled import brief_kernel, empty, inner_kernel, kernel, zeros
from .ofdm import OfdmLayout
from .pilot_scores import POOLED_LAGS, pilot_scores, pilot_tables

_STRETCH = 508  # samples scored at a time
_FALSE_TRIGGERS = 1e-5  # per sample, on noise or data; each costs one call of `confirm`
# The prefixes' correlation, in standard deviations on noise: enough to try decoding, and to report a failure
_PLAUSIBLE, _CERTAIN = 3.0, 4.5
_UNMISTAKABLE = 0.55  # the pilot's share of a symbol's energy; noise and data reach about 0.4


class OfdmSync(NamedTuple):
    """A burst whose paths lie between `start` and a prefix later."""

    start: int
    cfo: float  # cycles per sample
    certain: bool  # or else the search goes on inside it, and a failed CRC gives no packet


class PilotDetector:
    """Correlates with the pilot, against the energy received, and checks each detection on the cyclic prefixes."""

    def __init__(self, burst: OfdmLayout, antennas: int, max_offset: float) -> None:
        """`max_offset` is in cycles per sample."""
        self._burst, self._max_offset = burst, max_offset
        self._width = burst.pilot_samples.shape[1]
        self.block = 64 * burst.size  # samples that `trigger` takes
        self.hop = self.block - 3 * burst.period  # of which it clears these
        self.margin = 2 * burst.prefix + 8  # samples either side of a burst that `confirm` and decoding need
        self.skip = burst.prefix + POOLED_LAGS  # samples from a false trigger to where the search resumes

        steps = max(math.ceil(2 * max_offset * burst.size - 0.5), 0)  # of half a carrier spacing
        self._pilots = burst.pilot_samples / np.linalg.norm(burst.pilot_samples, axis=1, keepdims=True)
        self._tables = pilot_tables(self._pilots, np.arange(-steps, steps + 1) / (2 * burst.size))
        self._dimensions = self._width * len(burst.carriers) / burst.size  # that data fills in a pilot's time
        self._thresholds = np.array([_threshold(n, burst.antennas, self._dimensions) for n in range(1, antennas + 1)])

    def trigger(self, residual: np.ndarray) -> int | None:
        """Return the column of (antennas, block) at which the first likely pilot's strongest path starts."""
        column = _trigger(residual, self._tables, self._thresholds, self.hop, self._burst.period)
        return column if column >= 0 else None

    def confirm(self, residual: np.ndarray) -> OfdmSync | None:
        """Look closely at (antennas, length + 2 * margin), whose column `margin` is a trigger."""
        burst = self._burst
        prefixes, live, louder = _prefix_correlation(
            residual, self.margin + burst.taper, burst.symbols, burst.period, burst.size, burst.prefix
        )
        evidence = abs(prefixes) * math.sqrt(live * burst.prefix * len(burst.carriers) / burst.size)
        if evidence < _PLAUSIBLE:
            return None

        # The prefixes give the offset but for whole carrier spacings, which the pilot settles.
        fraction, limit = cmath.phase(prefixes) / (2 * np.pi), max(self._max_offset * burst.size + 0.25, 0.5)
        offsets = [(fraction + whole) / burst.size for whole in range(-5, 6) if abs(fraction + whole) <= limit]
        profile, offset, captured = _best_profile(residual, self._pilots, self.margin, burst.prefix, np.array(offsets))
        chance = burst.antennas / self._dimensions
        by_chance = chance * (burst.prefix + 1)
        captured -= by_chance
        opening, *_ = _prefix_correlation(
            residual, self.margin + burst.taper, -(-burst.symbols // 4), burst.period, burst.size, burst.prefix
        )
        # Each of these three measures the signal's share of the power: in the pilot, just after it, and throughout.
        early = (opening * prefixes.conjugate()).real / abs(prefixes)
        share = max(abs(prefixes), early)
        if captured < 0.45 * share:  # OFDM, but not a pilot: the middle of a burst, or a tone
            return None
        # Noise or the last burst's tail can pass for a weak pilot. The prefixes then repeat only later on, where
        # the true burst has begun, or much louder symbols follow. A channel that fades can do the same.
        unmistakable = captured > _UNMISTAKABLE
        if early < 0.25 * abs(prefixes) and not unmistakable:
            return None
        # Nor is a pilot sure if it is much weaker than the prefixes promise, or no stronger than data is by chance.
        convincing = captured > max(0.75 * share * (1 - by_chance), 2.5 * math.sqrt(by_chance / self._dimensions))
        from_the_start = unmistakable or (convincing and early > 0.5 * abs(prefixes) and louder < 0.15)
        start = self.margin - burst.prefix + best_window(profile, burst.prefix, 3 * chance)
        # What excision leaves of a narrowband signal repeats between the prefixes as well.
        between, *_ = _prefix_correlation(
            residual, self.margin + burst.size // 2, burst.symbols - 1, burst.period, burst.size, burst.prefix
        )
        cyclic = (between * prefixes.conjugate()).real < 0.5 * abs(prefixes) ** 2
        certain = evidence > _CERTAIN and from_the_start and cyclic
        return OfdmSync(start, offset, certain)


@brief_kernel
def best_window(powers: np.ndarray, prefix: int, floor: float) -> int:
    """Return the delay from which a prefix best covers paths of these `powers`, one per sample, above a `floor`."""
    best, least = 0, 0.0
    for first in range(len(powers)):
        cost = 0.0
        for delay, power in enumerate(powers):
            # A path interferes by as much as it overhangs. Where none does, the middle leaves most room.
            from_centre = abs(delay - (first - prefix // 2) - prefix / 2)
            harm = max(from_centre - prefix / 2, 0.0) + 1e-4 * (from_centre / prefix) ** 2
            cost += harm * max(power - floor, 1e-6 * power)
        if cost < least or not first:
            best, least = first, cost
    return best - prefix // 2


def _threshold(antennas: int, pilots: int, dimensions: float) -> float:
    """Without a pilot, the share of the energy that lies along a few directions follows a beta law."""
    terms = antennas * pilots * POOLED_LAGS
    return antennas * float(scipy.special.betaincinv(terms, antennas * dimensions - terms, 1 - _FALSE_TRIGGERS))


@kernel
def _trigger(residual: np.ndarray, tables: tuple, thresholds: np.ndarray, hop: int, period: int) -> int:
    """Return the column of the first trigger before `hop`, or -1. It works a stretch at a time, to stop early."""
    for first in range(0, hop, _STRETCH):
        count = min(_STRETCH, hop - first)
        shares, score, live = pilot_scores(residual, tables, first, count + POOLED_LAGS)
        for n in range(count if live else 0):
            if score[n] > thresholds[live - 1]:  # perhaps a sidelobe, up to a symbol early
                shares, score, live = pilot_scores(residual, tables, first + n, period + POOLED_LAGS)
                best = strongest = 0
                for lag in range(period):
                    if score[lag] > score[best]:
                        best = lag
                most = np.float32(0)
                for offset in range(len(shares)):
                    for lag in range(best, best + POOLED_LAGS):
                        if shares[offset, lag] > most:
                            strongest, most = lag, shares[offset, lag]
                return first + n + strongest
    return -1


@kernel
def _prefix_correlation(
    residual: np.ndarray, first: int, symbols: int, period: int, size: int, prefix: int
) -> tuple[complex, int, float]:
    """Return the mean correlation of each prefix with its symbol's end, how many there were, and the share of
    the symbols that are much louder than the first. Each gets one vote, so that an impulse cannot prevail."""
    votes, live, louder, pilot = 0j, 0, 0, 0.0
    for start in range(first, first + symbols * period, period):
        whole = 0.0
        for m in range(len(residual)):
            product, power = 0j, 0.0
            for n in range(start, start + prefix):
                early, late = residual[m, n], residual[m, n + size]
                product += early.conjugate() * late
                power += (early.real**2 + early.imag**2 + late.real**2 + late.imag**2) / 2
            if power > 0:
                votes += product * (1 / power)
                live += 1
            body = residual[m, start : start + size]
            for n in range(len(body)):
                whole += body[n].real ** 2 + body[n].imag ** 2
        pilot = whole if start == first else pilot
        louder += whole > 2.5 * pilot
    return votes / max(live, 1), live, louder / symbols


@kernel
def _best_profile(
    residual: np.ndarray, pilots: np.ndarray, centre: int, prefix: int, offsets: np.ndarray
) -> tuple[np.ndarray, float, float]:
    """Return the fullest `_delay_profile` at any of the `offsets`, that offset, and the most that a prefix covers."""
    best, chosen, fullest, covered = empty(0), 0.0, -1.0, 0.0
    for offset in offsets:
        profile, total = _delay_profile(residual, pilots, centre, prefix, offset), 0.0
        for share in profile:
            total += share
        if total > fullest:
            best, chosen, fullest = profile, offset, total
    for first in range(prefix + 1):
        total = 0.0
        for share in best[first : first + prefix + 1]:
            total += share
        covered = max(covered, total)
    return best, chosen, covered


@inner_kernel
def _delay_profile(residual: np.ndarray, pilots: np.ndarray, centre: int, reach: int, offset: float) -> np.ndarray:
    """Return the share of the energy that is pilot, at each delay within `reach` of the column `centre`."""
    width = pilots.shape[1]
    profile, template, advance = zeros(2 * reach + 1), empty(width, np.complex128), np.exp(2j * np.pi * offset)
    running = zeros(2 * reach + width + 1)
    for n in range(2 * reach + width):
        running[n + 1] = running[n]
        for m in range(len(residual)):
            running[n + 1] += residual[m, centre - reach + n].real ** 2 + residual[m, centre - reach + n].imag ** 2
    # A delay's own energy counts where it is greater, or a burst's loud edge would outweigh the silence beside it.
    heard = empty(len(profile))
    for lag in range(len(profile)):
        heard[lag] = max(running[lag + width] - running[lag], running[reach + width] - running[reach], 1e-300)
    for q in range(len(pilots)):
        phasor = 1 + 0j
        for n in range(width):
            template[n] = (pilots[q, n] * phasor).conjugate()
            phasor *= advance
        for m in range(len(residual)):
            for lag in range(len(profile)):
                match = 0j
                for n in range(width):
                    match += template[n] * residual[m, np.uint64(centre - reach + lag + n)]
                profile[lag] += (match.real**2 + match.imag**2) / heard[lag]
    return profile
