"""Tone excision: each tone is estimated and subtracted, which takes less of the signal than a notch does.

A tone is a carrier times an envelope on each antenna. The envelope is a straight line, broken into pieces only
where the samples demand it. A steady tone therefore costs the signal one symbol's worth per block, and one that
is keyed, hops, drifts or changes direction is followed to the sample.
"""

from dataclasses import dataclass

import numpy as np

from ...phy.compiled import kernel, leaf_kernel
from ..random_walk import smooth_walk
from .band import Band, power, without_dc
from .findings import Sighting

_MOST_TONES = 6
_MOST_PIECES = 16
_SHORTEST = 16  # samples in a piece
_CONTRAST = 22.0  # of a tone's bin over the density around it, and over the signal's
_SURROUND = 36  # bins each side
_SIGNIFICANT = 10.0  # energy that a piece or a break must explain, over the density of everything else
_NEAR_DC = 2.0  # bins
_MOST_ROUNDS = 6  # of fitting a tone and DC in turn
_NOISY = 10.0  # power of a tone over the density around it, from which its phase noise can matter
_PHASE_RUN = 16  # samples that give one measurement of that
_WANDERS = np.r_[0, np.logspace(-6, -3, 7)]  # rad^2 that such a run may add
_BRIEF = 0.7  # share of the samples
_DOMINANT = 4.0  # energy of brief tones over what they leave


@dataclass(eq=False)
class _Tone:
    frequency: float  # cycles per sample
    surround: float  # density of the signal and noise around it, per antenna
    waveform: np.ndarray  # (antennas, n)
    power: float = 0.0  # per antenna, while it is on

    def refit(self, residual: np.ndarray, pieces: int) -> None:
        """Estimate the tone again, and keep `residual` (antennas, n) free of it."""
        residual += self.waveform
        self.frequency, self.power = _fit(residual, self.frequency, self.surround, pieces, self.waveform)
        residual -= self.waveform

    def follow_phase(self, residual: np.ndarray) -> None:
        """Take out the phase noise too, which can stand above the thermal noise beside a strong tone."""
        edges = np.arange(0, residual.shape[1], _PHASE_RUN)
        energy = np.add.reduceat(power(self.waveform).sum(axis=0), edges) + 1e-9 * self.surround
        errors = np.add.reduceat((residual * self.waveform.conj()).imag.sum(axis=0), edges) / energy
        phase = smooth_walk(errors, 2 * energy / self.surround, _WANDERS)
        correction = self.waveform * (1j * np.interp(np.arange(residual.shape[1]), edges + _PHASE_RUN / 2, phase))
        residual -= correction
        self.waveform += correction


def excise(
    band: Band, samples: np.ndarray, resting_dc: np.ndarray | float
) -> tuple[np.ndarray, list[Sighting], np.ndarray]:
    """Return samples (antennas, n) complex128 without their tones, the tones, and the levels of what is left.

    DC is no tone, and stays. Where a tone is too near it to be told apart, both go, and `resting_dc` (antennas, 1)
    takes their place.
    """
    residual = without_dc(samples)
    dc, keeps_dc = samples[:, :1] - residual[:, :1], True
    tones: list[_Tone] = []
    while len(tones) < _MOST_TONES:
        density, levels = band.density(residual)
        peak = _strongest_line(density, band.signal_level(levels))
        if peak is None:
            break
        tones.append(_Tone(*peak, np.zeros_like(residual)))
        if keeps_dc and is_near_dc(peak[0], samples.shape[1]):
            residual += dc
            dc, keeps_dc = np.zeros_like(dc) + resting_dc, False
        for _ in range(_MOST_ROUNDS):
            # One break for now, or a tone's envelope would follow the tones that are not found yet.
            for tone in [tones[-1], *tones] if len(tones) > 1 else tones:
                tone.refit(residual, 2)
            leak = residual.sum(axis=1, keepdims=True) * (keeps_dc / samples.shape[1])
            residual -= leak
            dc += leak
            # The next fit errs by about the leak over the tone's distance from DC in radians.
            if np.abs(leak).max() ** 2 * samples.shape[1] <= peak[1] * (peak[0] * samples.shape[1]) ** 2:
                break
        if not tones[-1].power:
            break
    for tone in tones:
        tone.refit(residual, _MOST_PIECES)
        if tone.power > _NOISY * tone.surround:
            tone.follow_phase(residual)
    for tone in _lines_of_a_packet(tones, residual):
        residual += tone.waveform
        tones.remove(tone)
    strongest = max((tone.power for tone in tones), default=0.0)
    if not strongest:
        return samples, [], levels
    seen = [Sighting("tone", tone.power, tone.frequency) for tone in tones if tone.power > 1e-3 * strongest]
    return residual + dc, seen, levels


def is_near_dc(frequency: float, samples: int) -> bool:
    """Say whether a tone at so many cycles per sample cannot be told from DC in so many samples."""
    return abs(frequency) * samples < _NEAR_DC


def _lines_of_a_packet(tones: list[_Tone], residual: np.ndarray) -> list[_Tone]:
    """Return the brief tones if they leave much behind while they are on, as the lines of a modulated signal do.

    Taking those out would gain little, and would hide the packet from the receiver, which can erase it whole.
    """
    brief = [tone for tone in tones if 0 < np.count_nonzero(tone.waveform[0]) < _BRIEF * residual.shape[1]]
    if not brief:
        return []
    removed = power(np.sum([tone.waveform for tone in brief], axis=0)).sum(axis=0)
    return brief if removed.sum() < _DOMINANT * power(residual[:, removed > 0]).sum() else []


def _strongest_line(density: np.ndarray, signal: float) -> tuple[float, float] | None:
    """Return the frequency of the strongest spectral line and the density around it, if there is one."""
    left = density.copy()
    for _ in range(3):  # a stronger hump may hide it
        peak = int(left.argmax())
        if left[peak] <= _CONTRAST * signal:
            break
        near = np.arange(peak - _SURROUND, peak + _SURROUND + 1) % len(density)
        # The higher side counts, or the steep edge of a hump would pass for a line.
        sides = density[near[:_SURROUND]], density[near[-_SURROUND:]]
        surround = max(1.3 * np.partition(sides, _SURROUND // 2)[:, _SURROUND // 2].max(), signal)
        if density[peak] > _CONTRAST * surround:
            before, here, after = np.log(density[near[_SURROUND - 1 : _SURROUND + 2]] + 1e-6 * density[peak])
            shift = 0.5 * (after - before) / max(2 * here - before - after, abs(after - before), 1e-9)
            return float((peak + shift) / len(density) - 0.5), float(surround)
        left[near] = 0
    return None


@kernel
def _fit(
    samples: np.ndarray, frequency: float, surround: float, most_pieces: int, waveform: np.ndarray
) -> tuple[float, float]:
    """Write the tone near `frequency` to `waveform`. Return its frequency, and its power in its main piece."""
    antennas, count = samples.shape
    carrier = np.empty(count, np.complex128)
    sums = np.zeros((count + 1, antennas, 2), np.complex128)  # running sums of the envelope, and of it times time
    edges = np.zeros(most_pieces + 1, np.int64)
    energy, pieces, limit = 0.0, 1, 0.0
    for m in range(antennas):
        for n in range(count):
            energy += samples[m, n].real ** 2 + samples[m, n].imag ** 2
    for remaining in range(3, -1, -1):
        phasor, step = 1 + 0j, np.exp(2j * np.pi * frequency)
        for n in range(count):
            carrier[n] = phasor
            for m in range(antennas):
                envelope = samples[m, n] * phasor.conjugate()
                sums[n + 1, m, 0] = sums[n, m, 0] + envelope
                sums[n + 1, m, 1] = sums[n, m, 1] + envelope * n
            phasor *= step
        pieces, limit = _segment(sums, energy, antennas * surround, edges)

        # An error in the frequency shows as a slope at right angles to the envelope.
        turn = weight = 0.0
        for piece in range(pieces):
            first, stop = edges[piece], edges[piece + 1]
            for m in range(antennas):
                mean, slope = _line(sums, m, first, stop)
                turn += (slope * mean.conjugate()).imag * (stop - first) ** 3
                weight += (mean.real**2 + mean.imag**2) * (stop - first) ** 3
        correction = turn / weight if weight > 0 else 0.0  # radians per sample
        if remaining == 0 or abs(correction) * count < 0.02:
            break
        frequency += max(min(correction, 6 / count), -6 / count) / (2 * np.pi)

    main = most = 0.0
    for piece in range(pieces):
        first, stop = edges[piece], edges[piece + 1]
        length, level = stop - first, 0.0
        for m in range(antennas):
            mean = _line(sums, m, first, stop)[0]
            level += mean.real**2 + mean.imag**2
        explained = _explained(sums, first, stop)
        present, sloped = explained > limit, explained - level * length > 3 * antennas * surround
        if present and explained > most:  # by energy, since a short piece may hold part of another tone
            main, most = level / antennas, explained
        for m in range(antennas):
            mean, slope = _line(sums, m, first, stop)
            mean, slope = mean * present, slope * (present and sloped)
            for n in range(first, stop):
                waveform[m, n] = (mean + slope * (n - (first + stop - 1) / 2)) * carrier[n]
    return frequency, main


@leaf_kernel
def _segment(sums: np.ndarray, energy: float, surround: float, edges: np.ndarray) -> tuple[int, float]:
    """Break the envelope wherever that explains enough, best break first, and write the pieces' `edges`.

    Return the number of pieces, and the energy that counts as enough. It allows for all that is left unexplained.
    """
    count, pieces = len(sums) - 1, 1
    edges[0], edges[1] = 0, count
    left = energy - _explained(sums, 0, count)
    while pieces < len(edges) - 1:
        most, place, broken = 0.0, 0, 0
        for piece in range(pieces):
            first, stop = edges[piece], edges[piece + 1]
            whole, best, at = _explained(sums, first, stop), 0.0, first
            low, high, stride = first + _SHORTEST, stop - _SHORTEST, _SHORTEST
            for _ in range(2):  # coarsely, then to the sample
                for n in range(low, high + 1, stride):
                    gain = _explained(sums, first, n) + _explained(sums, n, stop) - whole
                    if gain > best:
                        best, at = gain, n
                low, high, stride = max(at - stride, low), min(at + stride, high), 1
            if best > most:
                most, place, broken = best, at, piece
        if most <= _SIGNIFICANT * max(surround, (left - most) / count):
            break
        for piece in range(pieces, broken, -1):
            edges[piece + 1] = edges[piece]
        edges[broken + 1], pieces, left = place, pieces + 1, left - most
    return pieces, _SIGNIFICANT * max(surround, left / count)


@leaf_kernel
def _line(sums: np.ndarray, antenna: int, first: int, stop: int) -> tuple[complex, complex]:
    """Return the mean and the slope per sample of the least-squares line through a piece of the envelope."""
    length, total = stop - first, sums[stop, antenna, 0] - sums[first, antenna, 0]
    moment = sums[stop, antenna, 1] - sums[first, antenna, 1] - total * ((first + stop - 1) / 2)
    return total * (1 / length), moment * (12 / (length * (length * length - 1.0)))


@leaf_kernel
def _explained(sums: np.ndarray, first: int, stop: int) -> float:
    """Return the energy of those lines on all the antennas."""
    length, energy = stop - first, 0.0
    for m in range(sums.shape[1]):
        mean, slope = _line(sums, m, first, stop)
        energy += mean.real**2 + mean.imag**2 + (slope.real**2 + slope.imag**2) * ((length * length - 1) / 12)
    return energy * length
