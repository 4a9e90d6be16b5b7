"""Finding the remote node's bursts in what is left after cancellation."""

import math
from typing import NamedTuple

import numpy as np
import scipy.fft
import scipy.special

from .ofdm import Layout
from .regression import energy
from .terms import squared_magnitude

_POOLED_LAGS = 4  # neighbouring delays whose energy counts together, for multipath
_FALSE_TRIGGERS = 1e-5  # a sample, on noise or data; each costs one call of `confirm`
# The prefixes' correlation, in standard deviations on noise: enough to try decoding, and to report a failure
_PLAUSIBLE, _CERTAIN = 3.0, 4.5


class Arrival(NamedTuple):
    """A burst whose paths lie between `start` and a prefix later."""

    start: int
    offset: float  # cycles a sample
    certain: bool


class Search:
    """Correlates with the pilot, against the energy received, and checks each find on the cyclic prefixes."""

    def __init__(self, burst: Layout, max_offset: float) -> None:
        """`max_offset` is in cycles a sample."""
        self._burst, self._max_offset = burst, max_offset
        self._width = burst.pilot_samples.shape[1]
        self.block = 64 * burst.size  # samples that `trigger` takes
        self.hop = self.block - 3 * burst.period  # of which it clears these
        self.margin = 2 * burst.prefix + 8  # samples either side of a burst that `confirm` and decoding need
        self.skip = burst.prefix + _POOLED_LAGS  # samples from a false trigger to where the search resumes

        steps = max(math.ceil(2 * max_offset * burst.size - 0.5), 0)  # of half a carrier spacing
        turns = np.exp(1j * np.pi / burst.size * np.outer(range(-steps, steps + 1), range(self._width)))
        self._pilots = burst.pilot_samples / np.linalg.norm(burst.pilot_samples, axis=1, keepdims=True)
        self._filters = scipy.fft.fft(turns[:, None] * self._pilots, self.block).conj().astype(np.complex64)
        self._dimensions = self._width * len(burst.carriers) / burst.size  # that data fills in a pilot's time

    def trigger(self, residual: np.ndarray) -> int | None:
        """Return the column of (antennas, block) at which the first likely pilot's strongest path starts."""
        peaks = np.abs(residual.view(float)).max(axis=1)
        if not peaks.any():
            return None
        rows = (residual[peaks > 0] * (1 / peaks[peaks > 0, None])).astype(np.complex64)
        running = np.cumsum(squared_magnitude(rows), axis=1, dtype=float)
        count = self.block - self._width
        energies = running[:, self._width - 1 : -1].copy()
        energies[:, 1:] -= running[:, : count - 1]
        weights = (1 / (energies + 1e-9 * running[:, -1:])).astype(np.float32)

        correlations = scipy.fft.ifft(self._filters[:, :, None] * scipy.fft.fft(rows), overwrite_x=True)
        shares = (squared_magnitude(correlations[..., :count]).sum(axis=1) * weights).sum(axis=1)
        pooled = sum(shares[:, lag : count - _POOLED_LAGS + lag] for lag in range(_POOLED_LAGS))
        score = np.max(pooled, axis=0)
        terms = len(rows) * self._burst.antennas * _POOLED_LAGS
        threshold = scipy.special.betaincinv(terms, len(rows) * self._dimensions - terms, 1 - _FALSE_TRIGGERS)
        crossed = score[: self.hop] > threshold * len(rows)
        if not crossed.any():
            return None
        first = int(np.argmax(crossed))  # perhaps a sidelobe, up to a symbol early
        best = first + int(np.argmax(score[first : first + self._burst.period]))
        return best + int(np.argmax(shares[:, best : best + _POOLED_LAGS].max(axis=0)))

    def confirm(self, residual: np.ndarray) -> Arrival | None:
        """Look closely at (antennas, length + 2 * margin), whose column `margin` is a trigger."""
        burst = self._burst
        slots = residual[:, self.margin :][:, : burst.symbols * burst.period].reshape(-1, burst.period)
        prefixes, ends = slots[:, burst.taper : burst.lead], slots[:, burst.taper + burst.size :][:, : burst.prefix]
        # Each symbol gets one vote, so that an impulse cannot outweigh the rest.
        powers = (squared_magnitude(prefixes) + squared_magnitude(ends)).sum(axis=1) / 2
        live = powers > 0
        if not live.any():
            return None
        repetition = np.mean(np.sum(prefixes.conj() * ends, axis=1)[live] / powers[live])
        evidence = abs(repetition) * math.sqrt(live.sum() * burst.prefix * len(burst.carriers) / burst.size)
        if evidence < _PLAUSIBLE:
            return None

        # The prefixes give the offset but for whole carrier spacings, which the pilot settles.
        fraction, limit = np.angle(repetition) / (2 * np.pi), max(self._max_offset * burst.size + 0.25, 0.5)
        spacings = [fraction + whole for whole in range(-5, 6) if abs(fraction + whole) <= limit]
        profiles = [self._profile(residual, spacing / burst.size) for spacing in spacings]
        best = int(np.argmax([profile.sum() for profile in profiles]))
        profile, chance = profiles[best], burst.antennas / self._dimensions
        captured = np.convolve(profile, np.ones(burst.prefix + 1), "valid").max() - chance * (burst.prefix + 1)
        if captured < 0.45 * abs(repetition):  # OFDM, but not a pilot: the middle of a burst, or a tone
            return None
        start = self.margin - burst.prefix + best_window(np.maximum(profile - 3 * chance, 1e-6 * profile), burst.prefix)
        return Arrival(start, spacings[best] / burst.size, evidence > _CERTAIN)

    def _profile(self, residual: np.ndarray, offset: float) -> np.ndarray:
        """Return the share of the energy that is pilot, at each delay within a prefix of the trigger."""
        prefix = self._burst.prefix
        near = residual[:, self.margin - prefix : self.margin + prefix + self._width]
        pilots = self._pilots * np.exp(2j * np.pi * offset * np.arange(self._width))
        profile = sum(squared_magnitude(np.correlate(row, pilot)) for row in near for pilot in pilots)
        return np.asarray(profile) / (energy(near[:, prefix:-prefix]) or 1)


def best_window(powers: np.ndarray, prefix: int) -> int:
    """Return the delay from which a prefix best covers paths of these `powers`, one a sample."""
    starts = np.arange(-(prefix // 2), len(powers) - prefix // 2)
    from_centre = np.abs(np.arange(len(powers)) - starts[:, None] - prefix / 2)
    # A path interferes by as much as it overhangs. Where none does, the middle leaves most room.
    cost = np.maximum(from_centre - prefix / 2, 0) + 1e-4 * (from_centre / prefix) ** 2
    return int(starts[np.argmin(cost @ powers)])
