"""Fitting one tone: a carrier times an envelope on each antenna.

The envelope is a straight line, broken into pieces only where the samples demand it. A steady tone therefore costs the
signal one symbol's worth per block, and one that is keyed, hops, drifts or changes direction is followed to the sample.
Samples and waveforms are (antennas, n) complex64, near unit size.
"""

import numpy as np

from ...phy import rows, simd
from ...phy.compiled import empty, kernel, leaf_kernel, zeros
from ...phy.simd import LANES, load, load_padded, store, store_within
from ..random_walk import smooth_walk

_RUN = 2 * LANES  # samples that are summed together: the shortest piece, and one measurement of phase noise
_SIGNIFICANT = 10.0  # energy that a piece or a break must explain, over the density of everything else
_WANDERS = np.r_[0, np.logspace(-6, -3, 7)]  # rad^2 that a run may add to the phase


@kernel
def fit_tone(
    samples: np.ndarray, frequency: float, surround: float, most_pieces: int, waveform: np.ndarray
) -> tuple[float, float, int]:
    """Replace `waveform`, which `samples` are without, by the tone near `frequency`, and take that out instead.

    `surround` is the density around it. Return its frequency, its power in its main piece, and the samples for which
    it is on.
    """
    antennas, count = samples.shape
    carrier = empty((count + _RUN - 1) // _RUN * _RUN, np.complex64)
    sums = empty((antennas, len(carrier) + 1, 2), np.complex128)  # running, of the envelope and of it times time
    edges, pieces, limit = zeros(most_pieces + 1, np.int64), 1, 0.0
    for m in range(antennas):
        for n in range(0, count, LANES):
            store_within(samples, (m, n), load_padded(samples, (m, n)) + load_padded(waveform, (m, n)))
    for remaining in range(3, -1, -1):
        _set_carrier(carrier, 2 * np.pi * frequency)
        energy = _sum_runs(samples, carrier, sums)
        pieces, limit = _segment(samples, carrier, sums, energy, antennas * surround, edges)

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
            for n in range(0, length, LANES):
                time = load(rows.LANE_NUMBERS, 0) + (n - (length - 1) / 2)
                part = (simd.splat(centre) + simd.splat(slope) * time) * load_padded(turning, n)
                store_within(own, n, part)
                store_within(left, n, load_padded(left, n) - part)
    return frequency, main, lasting


@kernel
def follow_phase(samples: np.ndarray, surround: float, waveform: np.ndarray) -> None:
    """Give the tone the small phase noise that `samples` show, and keep them free of it."""
    runs = (samples.shape[1] + _RUN - 1) // _RUN
    errors, information = empty(runs), empty(runs)
    for run in range(runs):
        error = energy = simd.splat(0j)
        for m in range(len(samples)):
            for n in range(run * _RUN, (run + 1) * _RUN, LANES):
                tone = load_padded(waveform, (m, n))
                error += simd.part_products(load_padded(samples, (m, n)), 1j * tone)
                energy += simd.part_products(tone, tone)
        strength = rows.sum_of_parts(energy) + 1e-9 * surround + 1e-60
        errors[run], information[run] = rows.sum_of_parts(error) / strength, 2 * strength / (surround + 1e-60)
    phases = smooth_walk(errors, information, _WANDERS.copy())  # in the middle of each run
    for n in range(0, samples.shape[1], LANES):
        run, late = divmod(n + _RUN // 2, _RUN)
        before, after = phases[max(run - 1, 0)], phases[min(run, runs - 1)]
        phase = before + (after - before) / _RUN * (load(rows.LANE_NUMBERS, 0) + late)
        for m in range(len(samples)):
            correction = 1j * load_padded(waveform, (m, n)) * phase
            store_within(samples, (m, n), load_padded(samples, (m, n)) - correction)
            store_within(waveform, (m, n), load_padded(waveform, (m, n)) + correction)


@leaf_kernel
def _set_carrier(carrier: np.ndarray, step: float) -> None:
    """Set it to exp(j step n). That is ten times as exact as `rows.spin`, whose errors a strong tone would show."""
    onwards = rows.turning(step * LANES, 0.0)
    for first in range(0, len(carrier), 6 * LANES):
        turn = rows.turning(step * first, step)
        for n in range(first, min(first + 6 * LANES, len(carrier)), LANES):
            store(carrier, n, turn)
            turn *= onwards


@leaf_kernel
def _sum_runs(samples: np.ndarray, carrier: np.ndarray, sums: np.ndarray) -> float:
    """Set the envelope's `sums` at the end of each run and of the samples. Return its energy."""
    energy = 0.0
    for m in range(len(samples)):
        total = moment = sums[m, 0, 0] = sums[m, 0, 1] = 0j
        for n in range(0, len(carrier), _RUN):
            early = load_padded(samples, (m, n)) * simd.conjugate(load(carrier, n))
            late = load_padded(samples, (m, n + LANES)) * simd.conjugate(load(carrier, n + LANES))
            summed = simd.total(early + late)
            moment += simd.total((early + late) * load(rows.LANE_NUMBERS, 0) + late * LANES)
            total, moment = total + summed, moment + complex(summed.real * n, summed.imag * n)
            energy += simd.total(simd.power(early) + simd.power(late))
            sums[m, np.uint64(n + _RUN), 0], sums[m, np.uint64(n + _RUN), 1] = total, moment
        sums[m, samples.shape[1], 0], sums[m, samples.shape[1], 1] = total, moment
    return energy


@leaf_kernel
def _sum_within(samples: np.ndarray, carrier: np.ndarray, sums: np.ndarray, first: int) -> None:
    """Set the `sums` within the run that starts at `first`."""
    for m in range(len(samples)):
        total, moment = sums[m, first, 0], sums[m, first, 1]
        for n in range(first, first + _RUN - 1):
            value = samples[m, np.uint64(n)] * carrier[np.uint64(n)].conjugate()
            total, moment = total + value, moment + complex(value.real * n, value.imag * n)
            sums[m, np.uint64(n + 1), 0], sums[m, np.uint64(n + 1), 1] = total, moment


@leaf_kernel
def _segment(
    samples: np.ndarray, carrier: np.ndarray, sums: np.ndarray, energy: float, surround: float, edges: np.ndarray
) -> tuple[int, float]:
    """Break the envelope wherever that explains enough, best break first, and write the pieces' `edges`.

    Return the number of pieces, and the energy that counts as enough. It allows for all that is left unexplained.
    """
    count, pieces = samples.shape[1], 1
    edges[0], edges[1] = 0, count
    left = energy - _explained(sums, edges[0], count)
    while pieces < len(edges) - 1:
        most, place, broken = 0.0, 0, 0
        for piece in range(pieces):
            first, stop = edges[piece], edges[piece + 1]
            whole, best, at = _explained(sums, first, stop), 0.0, 0
            low, high, stride = (first + 2 * _RUN - 1) // _RUN * _RUN, stop - _RUN, _RUN
            for _ in range(2):  # between runs, then to the sample
                for n in range(low, high + 1, stride):
                    gain = _explained(sums, first, n) + _explained(sums, n, stop) - whole
                    if gain > best:
                        best, at = gain, n
                if stride == 1 or best < 0.5 * _SIGNIFICANT * surround or not at:
                    break
                _sum_within(samples, carrier, sums, at - _RUN)
                _sum_within(samples, carrier, sums, at)
                low, high, stride, best = max(at - _RUN, first + _RUN), min(at + _RUN, high), 1, 0.0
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
