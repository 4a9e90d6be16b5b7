"""Tone excision: each tone is estimated and subtracted, which takes less of the signal than a notch does.

A tone is a carrier times an envelope on each antenna. The envelope is a straight line, broken into pieces only
where the samples demand it. A steady tone therefore costs the signal one symbol's worth per block, and one that
is keyed, hops, drifts or changes direction is followed to the sample.
"""

from dataclasses import dataclass

import numpy as np

from ...phy.compiled import kernel, leaf_kernel
from ..random_walk import smooth_walk
from .band import Band, mean, power, ranked
from .findings import Sighting

_MOST_TONES = 6
_MOST_PIECES = 16
_SHORTEST = 16  # samples in a piece
_CONTRAST = 22.0  # of a tone's bin over the density around it, and over the signal's
_SURROUND = 48  # bins each side
_SIGNIFICANT = 10.0  # energy that a piece or a break must explain, over the density of everything else
_NEAR_DC = 2.0  # bins
_MOST_ROUNDS = 6  # of fitting a tone and DC in turn
_SWAYS = 0.01  # share of a tone's power, from which another one spoils its first fit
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
    samples: int = 0  # for which it is

    def refit(self, residual: np.ndarray, pieces: int) -> None:
        """Estimate the tone again, and keep `residual` (antennas, n) free of it."""
        self.frequency, self.power, self.samples = _fit(residual, self.frequency, self.surround, pieces, self.waveform)

    def follow_phase(self, residual: np.ndarray) -> None:
        """Take out the phase noise too, which can stand above the thermal noise beside a strong tone."""
        errors, energy = _phase_errors(residual, self.waveform, 1e-9 * self.surround)
        _turn(residual, self.waveform, smooth_walk(errors, 2 * energy / self.surround, _WANDERS))


def excise(
    band: Band, samples: np.ndarray, resting_dc: np.ndarray | float
) -> tuple[np.ndarray, list[Sighting], np.ndarray]:
    """Return samples (antennas, n) complex128 without their tones, the tones, and the levels of what is left.

    DC is no tone, and stays. Where a tone is too near it to be told apart, both go, and `resting_dc` (antennas, 1)
    takes their place.
    """
    residual, dc, keeps_dc = samples.copy(), np.zeros((len(samples), 1), complex), True
    _take_mean(residual, dc)
    tones: list[_Tone] = []
    while len(tones) < _MOST_TONES:
        density, levels = band.density(residual)
        peak = _strongest_line(density, band.signal_level(levels))
        if peak is None:
            break
        tones.append(_Tone(*peak, np.zeros(residual.shape, complex)))
        if keeps_dc and is_near_dc(peak[0], samples.shape[1]):
            residual += dc
            dc, keeps_dc = np.zeros_like(dc) + resting_dc, False
        _fit_newest(tones, residual, dc if keeps_dc else None)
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
    residual += dc
    return residual, seen, levels


def _fit_newest(tones: list[_Tone], residual: np.ndarray, dc: np.ndarray | None) -> None:
    """Fit the last tone in turn with the others and `dc`, which it has misled until now.

    Each gets one break for now, or its envelope would follow the tones that are not found yet.
    """
    newest, count = tones[-1], residual.shape[1]
    frequency = newest.frequency
    for _ in range(_MOST_ROUNDS):
        newest.refit(residual, 2)
        if any(newest.power > _SWAYS * other.power for other in tones[:-1]):
            for tone in tones:
                tone.refit(residual, 2)
        leak = 0.0 if dc is None else _take_mean(residual, dc)
        # The next fit errs by about the leak over the tone's distance from DC in radians.
        if leak**2 * count <= newest.surround * (frequency * count) ** 2:
            return


def is_near_dc(frequency: float, samples: int) -> bool:
    """Say whether a tone at so many cycles per sample cannot be told from DC in so many samples."""
    return abs(frequency) * samples < _NEAR_DC


def may_hold_tone(density: np.ndarray, signal: float) -> bool:
    """Say whether any bin stands high enough above the `signal`'s density."""
    return bool(density.max() > _CONTRAST * signal)


def _lines_of_a_packet(tones: list[_Tone], residual: np.ndarray) -> list[_Tone]:
    """Return the brief tones if they leave much behind while they are on, as the lines of a modulated signal do.

    Taking those out would gain little, and would hide the packet from the receiver, which can erase it whole.
    """
    brief = [tone for tone in tones if 0 < tone.samples < _BRIEF * residual.shape[1]]
    if not brief:
        return []
    removed = power(np.sum([tone.waveform for tone in brief], axis=0)).sum(axis=0)
    return brief if removed.sum() < _DOMINANT * power(residual[:, removed > 0]).sum() else []


def _strongest_line(density: np.ndarray, signal: float) -> tuple[float, float] | None:
    """Return the frequency of the strongest spectral line and the density around it, if there is one."""
    frequency, surround = _line_among(density, signal)
    return (frequency, surround) if surround >= 0 else None


@kernel
def _take_mean(residual: np.ndarray, dc: np.ndarray) -> float:
    """Move each row's mean into `dc` (antennas, 1), and return the largest magnitude."""
    largest = 0.0
    for m in range(len(residual)):
        leak = mean(residual[m])
        for n in range(residual.shape[1]):
            residual[m, n] -= leak
        dc[m, 0], largest = dc[m, 0] + leak, max(largest, abs(leak))
    return largest


@kernel
def _line_among(density: np.ndarray, signal: float) -> tuple[float, float]:
    """Return `_strongest_line`, with a density of -1 for none."""
    left, near, bins = density.copy(), np.empty(2 * _SURROUND + 1), len(density)
    for _ in range(3):  # a stronger hump may hide it
        peak, top = 0, 0.0
        for k in range(bins):
            if left[k] > top:
                peak, top = k, left[k]
        if top <= _CONTRAST * signal:
            break
        for k in range(len(near)):
            near[k], left[(peak - _SURROUND + k) % bins] = density[(peak - _SURROUND + k) % bins], 0.0
        # The higher side counts, or the steep edge of a hump would pass for a line.
        rank = len(near) * 0 + _SURROUND // 2 - 1  # for a literal, numba would compile `ranked` once more
        surround = max(1.3 * ranked(near[:_SURROUND], rank), 1.3 * ranked(near[-_SURROUND:], rank), signal)
        if top > _CONTRAST * surround:
            before, after = np.log(near[_SURROUND - 1] / top + 1e-6), np.log(near[_SURROUND + 1] / top + 1e-6)
            shift = 0.5 * (after - before) / max(-before - after, abs(after - before), 1e-9)
            return (peak + shift) / bins - 0.5, surround
    return 0.0, -1.0


@kernel
def _phase_errors(residual: np.ndarray, waveform: np.ndarray, least: float) -> tuple[np.ndarray, np.ndarray]:
    """Return each run's phase error, and the tone's energy in it, of which it has at `least` so much."""
    runs = (residual.shape[1] + _PHASE_RUN - 1) // _PHASE_RUN
    errors, energies = np.empty(runs), np.empty(runs)
    for run in range(runs):
        error, energy = 0.0, least
        for m in range(len(residual)):
            for n in range(np.uint64(run * _PHASE_RUN), np.uint64(min((run + 1) * _PHASE_RUN, residual.shape[1]))):
                error += residual[m, n].imag * waveform[m, n].real - residual[m, n].real * waveform[m, n].imag
                energy += waveform[m, n].real ** 2 + waveform[m, n].imag ** 2
        errors[run], energies[run] = error / energy, energy
    return errors, energies


@kernel
def _turn(residual: np.ndarray, waveform: np.ndarray, phases: np.ndarray) -> None:
    """Turn the tone by small `phases`, which are given in the middle of each run, and keep `residual` free of it."""
    for n in range(residual.shape[1]):
        place = min(max(n * (1 / _PHASE_RUN) - 0.5, 0.0), len(phases) - 1.0)
        early, late = phases[np.uint64(place)], phases[np.uint64(min(place + 1, len(phases) - 1.0))]
        phase = early + (late - early) * (place - np.floor(place))
        for m in range(len(residual)):
            correction = complex(-waveform[m, n].imag * phase, waveform[m, n].real * phase)
            residual[m, n] -= correction
            waveform[m, n] += correction


@kernel
def _fit(
    samples: np.ndarray, frequency: float, surround: float, most_pieces: int, waveform: np.ndarray
) -> tuple[float, float, int]:
    """Replace `waveform`, which `samples` are without, by the tone near `frequency`, and take that out instead.

    Return its frequency, its power in its main piece, and the samples for which it is on.
    """
    antennas, count = samples.shape
    carrier = np.empty(count, np.complex128)
    sums = np.empty((antennas, count + 1, 2), np.complex128)  # running sums of the envelope, and of it times time
    edges = np.zeros(most_pieces + 1, np.int64)
    energy, pieces, limit = 0.0, 1, 0.0
    parts, own_parts = np.frombuffer(samples, np.float64), np.frombuffer(waveform, np.float64)  # these vectorise
    for n in range(len(parts)):
        parts[n] += own_parts[n]
        energy += parts[n] * parts[n]
    for remaining in range(3, -1, -1):
        carrier[0], known = 1, 1
        while known < count:  # each half is the one before, turned
            early, late, step = carrier[:known], carrier[known : 2 * known], np.exp(2j * np.pi * frequency * known)
            for n in range(len(late)):
                late[n] = early[n] * step
            known *= 2
        for m in range(antennas):
            total, moment, time = 0j, 0j, 0.0
            sums[m, 0, 0] = sums[m, 0, 1] = 0
            for n in range(count):
                envelope = samples[m, n] * carrier[n].conjugate()
                total, moment = total + envelope, moment + complex(envelope.real * time, envelope.imag * time)
                sums[m, np.uint64(n + 1), 0], sums[m, np.uint64(n + 1), 1], time = total, moment, time + 1
        pieces, limit = _segment(sums, energy, antennas * surround, edges)

        # An error in the frequency shows as a slope at right angles to the envelope.
        turn = weight = 0.0
        for piece in range(pieces):
            first, stop = edges[piece], edges[piece + 1]
            for m in range(antennas):
                centre, slope = _line(sums, m, first, stop)
                turn += (slope * centre.conjugate()).imag * (stop - first) ** 3
                weight += (centre.real**2 + centre.imag**2) * (stop - first) ** 3
        correction = turn / weight if weight > 0 else 0.0  # radians per sample
        if remaining == 0 or abs(correction) * count < 0.02:
            break
        frequency += max(min(correction, 6 / count), -6 / count) / (2 * np.pi)

    main, most, lasting = 0.0, 0.0, 0
    for piece in range(pieces):
        first, stop = edges[piece], edges[piece + 1]
        length, level = stop - first, 0.0
        for m in range(antennas):
            centre = _line(sums, m, first, stop)[0]
            level += centre.real**2 + centre.imag**2
        explained = _explained(sums, first, stop)
        present, sloped = explained > limit, explained - level * length > 3 * antennas * surround
        lasting += length * present
        if present and explained > most:  # by energy, since a short piece may hold part of another tone
            main, most = level / antennas, explained
        for m in range(antennas):
            centre, slope = _line(sums, m, first, stop)
            centre, slope = centre * present, slope * (present and sloped)
            own, left, turning = waveform[m, first:stop], samples[m, first:stop], carrier[first:stop]
            for n in range(length):
                time = np.float64(np.int32(n)) - (length - 1) / 2
                own[n] = complex(centre.real + slope.real * time, centre.imag + slope.imag * time) * turning[n]
                left[n] -= own[n]
    return frequency, main, lasting


@leaf_kernel
def _segment(sums: np.ndarray, energy: float, surround: float, edges: np.ndarray) -> tuple[int, float]:
    """Break the envelope wherever that explains enough, best break first, and write the pieces' `edges`.

    Return the number of pieces, and the energy that counts as enough. It allows for all that is left unexplained.
    """
    count, pieces = sums.shape[1] - 1, 1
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
    length, total = stop - first, sums[antenna, stop, 0] - sums[antenna, first, 0]
    moment = sums[antenna, stop, 1] - sums[antenna, first, 1] - total * ((first + stop - 1) / 2)
    return total * (1 / length), moment * (12 / (length * (length * length - 1.0)))


@leaf_kernel
def _explained(sums: np.ndarray, first: int, stop: int) -> float:
    """Return the energy of those lines on all the antennas."""
    length, middle, early, late = float(stop - first), (first + stop - 1) / 2, np.uint64(first), np.uint64(stop)
    level = tilt = 0.0
    for m in range(len(sums)):
        total, moment = sums[m, late, 0] - sums[m, early, 0], sums[m, late, 1] - sums[m, early, 1]
        level += total.real**2 + total.imag**2
        tilt += (moment.real - total.real * middle) ** 2 + (moment.imag - total.imag * middle) ** 2
    return (level * (length * length - 1) + 12 * tilt) / (length * (length * length - 1))
