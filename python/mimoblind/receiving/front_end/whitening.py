"""Spatial whitening: the directions from which jammers come are turned down to the noise floor.

The matrix is the Hermitian I - sum (1 - sqrt(noise / power_i)) u_i u_i^H, which leaves every other direction
alone. A change of it is a change of channel for the receiver, so it is held until the samples contradict it.
"""

from dataclasses import dataclass

import numpy as np

from .band import Band, noise_floor, power, spill, without_dc
from .findings import Sighting, extent

_MOST_JAMMERS = 3
_OVER_NOISE = 8.0  # a jammer's density in the band, in its own direction
# A spectrum with less than this share of its power outside `Band.core` is not ours, which has about 0.15.
_NARROW, _NARROW_AGAIN = 0.025, 0.06
_LINE = 0.6  # coherence at the symbol rate that marks a signal as ours
_NO_LINE, _DOMINANT, _GAUSSIAN = 0.25, 4.0, 1.88  # see `_featureless`
_PROBATION = 8  # blocks for which a signal as wide as ours must be featureless
_HANG, _LONGEST_HANG = 4, 64  # blocks that a null outlasts its jammer: until a pause, and at most


@dataclass(frozen=True, eq=False)
class _Beams:
    """The principal components of a stretch of samples, strongest first."""

    directions: np.ndarray  # (antennas, beams), orthonormal
    samples: np.ndarray  # (beams, n)
    powers: np.ndarray  # (beams,) per sample
    spectra: np.ndarray  # (beams, bins), at an arbitrary scale
    levels: np.ndarray  # (beams, subbands)


@dataclass(frozen=True, eq=False)
class _Nulls:
    directions: np.ndarray  # (antennas, jammers), orthonormal
    gains: np.ndarray  # (jammers,) in amplitude
    powers: np.ndarray  # (jammers,) per sample
    noise: float  # per sample
    sightings: list[Sighting]

    def apply(self, samples: np.ndarray) -> np.ndarray:
        return samples - (self.directions * (1 - self.gains)) @ (self.directions.conj().T @ samples)

    def captured(self, samples: np.ndarray) -> np.ndarray:
        """Return the power (n,) that each sample has in the jammers' directions."""
        return power(self.directions.conj().T @ samples).sum(axis=0)


class Whitener:
    """Follows the jammers from one block to the next."""

    def __init__(self, band: Band) -> None:
        self._band = band
        self._nulls: _Nulls | None = None
        self._carrier = np.exp(2j * np.pi * band.symbol_rate * np.arange(band.block + 2 * band.context))
        self._floor = 0.0
        self._unfiltered = np.ones(band.subbands, bool)
        self._unseen = 0  # blocks since the jammers were last recognised
        self._kurtoses: list[float] = []  # of the latest blocks in a row that were featureless
        self._trusts_features = False  # whether the present jammer was recognised by their lack

    @property
    def nulling(self) -> bool:
        return self._nulls is not None

    @property
    def busy(self) -> bool:
        """Whether the next block must come here, however clean it looks."""
        return self._nulls is not None or bool(self._kurtoses)

    def process(
        self, samples: np.ndarray, block: slice, floor: float, unfiltered: np.ndarray, search: bool
    ) -> tuple[np.ndarray, list[Sighting], float | None]:
        """Whiten the columns `block` of samples (antennas, n), with the rest for context.

        `floor` is the noise floor that the antennas had before the channel filter, which leaves holes in it outside the
        subbands marked `unfiltered`. Only with `search` are new jammers sought. Return the samples, the jammers, and
        the noise power per sample beneath them if there are any.
        """
        band, self._floor, self._unfiltered = self._band, floor, unfiltered
        if len(samples) < 2 or samples.shape[1] < 3 * band.context:
            return (samples if self._nulls is None else self._nulls.apply(samples)), [], None
        if not (search or self.busy):
            return samples, [], None
        centred = without_dc(samples)
        if search or self._kurtoses:
            self._adopt(centred)
        before = self._nulls
        if before is None:
            return samples, [], None
        change = self._follow(before, centred, block)
        after = self._nulls
        whitened = before.apply(samples)
        if after is not before:
            whitened[:, change:] = samples[:, change:] if after is None else after.apply(samples[:, change:])
        return whitened, [] if self._unseen else before.sightings, before.noise

    def _adopt(self, samples: np.ndarray) -> None:
        """Null further jammers, if they last through all the samples. A brief one does less harm left alone."""
        held = 0 if self._nulls is None else len(self._nulls.gains)
        if held == min(len(samples) - 1, _MOST_JAMMERS):
            return
        thirds = np.array_split(samples, 3, axis=1)
        beams = self._beams(thirds[0])
        count = self._count_jammers(beams, _NARROW)
        if not held and not count:
            self._trusts_features = self._on_probation(samples)
            count = int(self._trusts_features)
        else:
            for third in thirds[1:]:
                if count > held:
                    count = min(count, self._count_jammers(self._beams(third), _NARROW))
        if count > held:
            self._nulls, self._unseen, self._kurtoses = self._null(beams, count), 0, []

    def _on_probation(self, samples: np.ndarray) -> bool:
        """Return whether the strongest signal has by now been featureless and Gaussian for long enough."""
        beams = self._beams(samples)
        if not self._featureless(beams, _NO_LINE):
            self._kurtoses = []
            return False
        powers = power(beams.samples[0]) / beams.powers[0]
        self._kurtoses.append(float(np.mean(powers**2)))
        if len(self._kurtoses) < _PROBATION:
            return False
        kurtosis, self._kurtoses = np.median(self._kurtoses), []
        return bool(kurtosis > _GAUSSIAN)

    def _follow(self, held: _Nulls, samples: np.ndarray, block: slice) -> int:
        """Move or drop the nulls if the jammers have moved or gone. Return the column from which that holds."""
        band, count, captured = self._band, len(held.gains), held.captured(samples)
        change = min(block.stop, samples.shape[1] - band.context)
        beams = self._beams(samples[:, change:])
        if self._has_moved(held, beams, float(captured[change:].mean())):
            for _ in range(2):  # the new directions place the change, and the change gives more samples for them
                advantage = power(beams.directions[:, :count].conj().T @ samples).sum(axis=0) - captured
                # The margin keeps a change from reaching back further than the evidence for it.
                lead = np.cumsum((advantage - 0.1 * advantage[change:].mean())[::-1])[::-1]
                change = min(int(lead.argmax()), samples.shape[1] - band.context)
                beams = self._beams(samples[:, change:])
            if change < block.stop and self._recognised(beams):
                self._nulls, self._unseen = self._null(beams, count), 0
                return change

        if (seen := self._count_jammers(beams, _NARROW_AGAIN, count)) < count:  # it may be keyed, so look further back
            beams = self._beams(samples)
            seen = self._count_jammers(beams, _NARROW_AGAIN, count) or int(self._recognised(beams))
        self._unseen = 0 if seen >= count else self._unseen + 1
        if self._unseen >= _HANG:
            weakest = power(held.directions[:, -1].conj() @ samples[:, block])
            chunks = weakest[: len(weakest) // band.chunk * band.chunk].reshape(-1, band.chunk).mean(axis=1)
            if len(chunks) and (chunks.min() < 0.05 * held.powers[-1] or self._unseen >= _LONGEST_HANG):
                self._nulls, self._unseen = self._null(beams, seen) if seen else None, 0
                return block.start + int(chunks.argmin()) * band.chunk
        return block.stop

    def _has_moved(self, held: _Nulls, beams: _Beams, captured: float) -> bool:
        """Say whether other nulls would take much more than the `captured` power of those held, and not merely
        because a signal has joined the jammers."""
        count, powers = len(held.gains), beams.powers
        if powers[:count].sum() - captured < 0.2 * powers[count]:
            return bool(captured > 8 * held.powers.sum())  # the same direction, but the null is too shallow
        # A signal that joins only adds to the covariance, so it cannot lower Capon's estimate of a jammer's power.
        shares = power(beams.directions.conj().T @ held.directions)
        least = max(powers[-1], 1e-12 * powers[0], 1e-150)
        inverse = (1 / np.maximum(powers, least)) @ shares + np.maximum(1 - shares.sum(axis=0), 0) / least
        return bool(np.any(inverse * held.powers > 1.4))

    def _recognised(self, beams: _Beams) -> bool:
        """Say whether the strongest beam is a jammer, given that there was one a moment ago."""
        if self._count_jammers(beams, _NARROW_AGAIN, 1):
            return True
        return self._trusts_features and self._featureless(beams, _LINE)

    def _beams(self, samples: np.ndarray) -> _Beams:
        count = min(len(samples), _MOST_JAMMERS + 1)
        if len(samples) <= 16:
            directions = np.linalg.eigh(samples @ samples.conj().T)[1][:, : -count - 1 : -1]
        else:  # subspace iteration, since the whole covariance would cost too much
            basis = samples[:, :: samples.shape[1] // 8][:, :8]
            for _ in range(2):
                basis = np.linalg.qr(samples @ (basis.conj().T @ samples).conj().T)[0]
            reduced = basis.conj().T @ samples
            directions = basis @ np.linalg.eigh(reduced @ reduced.conj().T)[1][:, : -count - 1 : -1]
        beams = directions.conj().T @ samples
        return _Beams(directions, beams, power(beams).sum(axis=1) / beams.shape[1], *self._band.spectra(beams))

    def _count_jammers(self, beams: _Beams, narrow: float, most: int = _MOST_JAMMERS) -> int:
        """Return how many of the strongest beams have a spectrum that our signal cannot have."""
        band = self._band
        for beam, levels in enumerate(beams.levels[:-1][:most]):
            floor = max(noise_floor(levels), self._floor)
            if levels[band.middle].mean() > _OVER_NOISE * floor:
                foreign = (
                    spill(levels[band.inside], floor, band.core) < narrow and self._line(beams, beam, [beam]) < _LINE
                )
            else:
                foreign = self._wideband(beams, beam)
            if not foreign:
                return beam
        return min(len(beams.levels) - 1, most)

    def _wideband(self, beams: _Beams, beam: int) -> bool:
        """Say whether a beam's noise floor is itself a jammer, far above the floor in the other directions."""
        levels, outside = beams.levels[beam], self._band.inside.start
        floor, beneath = noise_floor(levels), noise_floor(beams.levels[-1, self._unfiltered])
        if not 1e-7 * floor < beneath < floor / _OVER_NOISE:
            return False
        # One antenna with more gain than the others is none, nor are antennas that repeat the same samples.
        elsewhere = floor * (1 - power(beams.directions[:, beam]).max())
        # What the channel filter leaves of a neighbour comes from one direction too, and is no sign of a jammer.
        beyond = np.r_[:outside, len(levels) - outside : len(levels)]
        beyond = levels[beyond[self._unfiltered[beyond]]]
        fills = len(beyond) > 2 and np.median(beyond) > 0.3 * levels[self._band.inside].mean()
        return bool(fills and elsewhere > 2 * beneath)

    def _featureless(self, beams: _Beams, line: float) -> bool:
        """Say whether one strong beam dominates the others and shares no symbol-rate line with any of them."""
        band = self._band
        densities, floor = beams.levels[:, band.middle].mean(axis=1), max(noise_floor(beams.levels[0]), self._floor)
        strong = densities[0] > max(_OVER_NOISE * floor, _DOMINANT * densities[1])
        return bool(band.symbol_rate and strong and self._line(beams, 0, range(len(densities))) < line)

    def _line(self, beams: _Beams, beam: int, others: range | list[int]) -> float:
        """Return the highest coherence, from 0 to 1, between a beam and the others shifted by the symbol rate.

        The spectrum of a train of pulses repeats at the symbol rate, whatever the channel and the CFO.
        """
        count = beams.samples.shape[1]
        if not self._band.symbol_rate:
            return 0.0
        shifted = self._band.spectra(beams.samples[others] * self._carrier[:count])[0]
        products = shifted * beams.spectra[beam].conj()
        return float(np.max(np.abs(products.sum(axis=1)) / (np.abs(products).sum(axis=1) + 1e-37)))

    def _null(self, beams: _Beams, count: int) -> _Nulls:
        """Return the nulls for the strongest `count` beams."""
        band, levels = self._band, beams.levels[:count]
        noise = noise_floor(beams.levels[-1, self._unfiltered]) if self._wideband(beams, 0) else self._floor
        densities = np.sort(levels[:, band.inside], axis=1)[:, -band.flat :].mean(axis=1)
        gains = np.sqrt(np.clip(noise / np.maximum(densities, 1e-300), 1e-6, 1))
        powers = beams.powers[:count]
        axis = band.centres[0], 1 / band.subbands
        sightings = [
            Sighting("jammer", total / len(beams.directions), *extent(each * (each > 0.1 * each.max()), *axis)[1:])
            for total, each in zip(powers, levels, strict=True)
            if each.any()
        ]
        return _Nulls(beams.directions[:, :count], gains, powers, noise, sightings)
