"""The search's compiled loops: matched filter, segmented correlation and the offset grid.

Real and imaginary parts lie in separate rows and every inner loop runs along time, so that all vectorise.
"""

import numpy as np

from ..phy.compiled import kernel, leaf_kernel

SEGMENTS = 9  # of the training: a middle one and four pairs around it
TAPS_A_PASS = 7  # filters are padded with zeros to a multiple of this
TILE = 256  # positions correlated at a time, to stay in the first-level cache


@leaf_kernel
def _filter_twice(
    source: np.ndarray, taps: np.ndarray, other_taps: np.ndarray, out: np.ndarray, other_out: np.ndarray, add: bool
) -> None:
    """Set out[q], or add to it, the sum of taps[i] source[q + i]. A second filter shares the cost of loading."""
    for first in range(0, len(taps), TAPS_A_PASS):
        a0, a1, a2, a3, a4, a5, a6 = _seven(taps, first)
        b0, b1, b2, b3, b4, b5, b6 = _seven(other_taps, first)
        x, accumulate = source[first:], add or first > 0
        for q in range(len(out)):
            x0, x1, x2, x3, x4, x5, x6 = x[q], x[q + 1], x[q + 2], x[q + 3], x[q + 4], x[q + 5], x[q + 6]
            one = a0 * x0 + a1 * x1 + a2 * x2 + a3 * x3 + a4 * x4 + a5 * x5 + a6 * x6
            other = b0 * x0 + b1 * x1 + b2 * x2 + b3 * x3 + b4 * x4 + b5 * x5 + b6 * x6
            out[q] = out[q] + one if accumulate else one
            other_out[q] = other_out[q] + other if accumulate else other


@leaf_kernel
def _seven(values: np.ndarray, first: int) -> tuple[float, ...]:
    some = values[first:]
    return some[0], some[1], some[2], some[3], some[4], some[5], some[6]


@kernel
def level(row: np.ndarray) -> np.ndarray:
    """Return one antenna's samples as (real or imaginary, time), without DC and scaled to a level near 1."""
    parts, count = np.empty((2, len(row)), np.float32), len(row)
    real, imag, interleaved = parts[0], parts[1], row.view(np.float32)
    for n in range(count):
        real[n], imag[n] = interleaved[2 * n], interleaved[2 * n + 1]
    real_sum = imag_sum = spread = 0.0
    for n in range(count):
        real_sum += real[n]
        imag_sum += imag[n]
    real_mean, imag_mean = np.float32(real_sum / count), np.float32(imag_sum / count)
    for n in range(count):
        spread += 0.5 * abs(real[n] - real_mean) + 0.5 * abs(imag[n] - imag_mean)
    scale = np.float32(1 / (spread / count + 1e-35))
    for n in range(count):
        real[n], imag[n] = (real[n] - real_mean) * scale, (imag[n] - imag_mean) * scale
    return parts


@kernel
def shift(parts: np.ndarray, frequency: float) -> None:
    """Move `parts` (real or imaginary, time) down by `frequency` cycles per sample, in place."""
    turns = np.empty((2, TILE), np.float32)
    turn, step = 1 + 0j, np.exp(-2j * np.pi * frequency)
    for n in range(TILE):
        turns[0, n], turns[1, n] = turn.real, turn.imag
        turn *= step
    for first in range(0, parts.shape[1], TILE):
        start = np.complex64(np.exp(-2j * np.pi * frequency * first))
        real, imag = parts[0, first:], parts[1, first:]
        for n in range(min(TILE, len(real))):
            cosine = start.real * turns[0, n] - start.imag * turns[1, n]
            sine = start.real * turns[1, n] + start.imag * turns[0, n]
            real[n], imag[n] = real[n] * cosine - imag[n] * sine, real[n] * sine + imag[n] * cosine


@kernel
def matched_filter(samples: np.ndarray, taps: np.ndarray, on_time: np.ndarray, between: np.ndarray) -> None:
    """Filter real `samples` at each symbol and half a symbol later. `taps` is (half symbol, phase, symbol)."""
    sps = taps.shape[1]
    polyphase = np.empty(len(samples) // sps, np.float32)
    for phase in range(sps):
        for q in range(len(polyphase)):
            polyphase[q] = samples[np.uint64(q * sps + phase)]
        _filter_twice(polyphase, taps[0, phase], taps[1, phase], on_time, between, phase > 0)


@kernel
def _inverse_energy(filtered: np.ndarray, length: int, inverse: np.ndarray) -> None:
    """Set `inverse` to 1 / (length * energy of the `length` symbols from each position)."""
    running, total = np.empty(len(inverse) + length + 1), 0.0
    for q in range(len(running)):
        running[q] = total
        total += filtered[0, q] ** 2 + filtered[1, q] ** 2
    later = running[length:]
    for q in range(len(inverse)):
        inverse[q] = np.float32(1 / length) / np.float32(later[q] - running[q] + 1e-6)


@leaf_kernel
def _fold(sums: np.ndarray) -> None:
    """Replace each pair of segments that mirror each other by their sum and their difference."""
    for pair in range(SEGMENTS // 2):
        early, late = sums[pair], sums[SEGMENTS - 1 - pair]
        for q in range(TILE):
            early[q], late[q] = late[q] + early[q], late[q] - early[q]


@kernel
def _add_offset(sums: np.ndarray, steering: np.ndarray, weight: np.ndarray, power: np.ndarray) -> None:
    """Join folded segments for one offset and its negative, which share four real products; add the power."""
    c0, c1, c2, c3 = steering[0].real, steering[1].real, steering[2].real, steering[3].real
    s0, s1, s2, s3 = steering[0].imag, steering[1].imag, steering[2].imag, steering[3].imag
    # Flat arrays put every row at a fixed distance, which the compiler needs to see.
    x, out = sums.reshape(-1), power.reshape(-1)
    for q in range(TILE):
        j = q + SEGMENTS * TILE
        a = c0 * x[q] + c1 * x[q + TILE] + c2 * x[q + 2 * TILE] + c3 * x[q + 3 * TILE] + x[q + 4 * TILE]
        b = c0 * x[j] + c1 * x[j + TILE] + c2 * x[j + 2 * TILE] + c3 * x[j + 3 * TILE] + x[j + 4 * TILE]
        c = s0 * x[j + 8 * TILE] + s1 * x[j + 7 * TILE] + s2 * x[j + 6 * TILE] + s3 * x[j + 5 * TILE]
        d = s0 * x[q + 8 * TILE] + s1 * x[q + 7 * TILE] + s2 * x[q + 6 * TILE] + s3 * x[q + 5 * TILE]
        out[q] += weight[q] * ((a + c) ** 2 + (b - d) ** 2)
        out[q + TILE] += weight[q] * ((a - c) ** 2 + (b + d) ** 2)


@kernel
def correlate(
    filtered: np.ndarray, chips: np.ndarray, edges: np.ndarray, steering: np.ndarray, best: np.ndarray
) -> None:
    """Raise `best` (sensors, positions) to the normalised power, summed over antennas, at the best offset.

    `filtered` is (antennas, real or imaginary, symbols), `chips` (sensors, SEGMENTS, taps), `edges` the
    segments' first chips and the training's length, and `steering` (offsets, pairs).
    """
    antennas = len(filtered)
    weight = np.empty((antennas, best.shape[1]), np.float32)
    for m in range(antennas):
        _inverse_energy(filtered[m], edges[-1], weight[m])
    sums, power = np.empty((2, 2, SEGMENTS, TILE), np.float32), np.empty((2, len(steering), 2, TILE), np.float32)
    for first in range(0, best.shape[1], TILE):
        for sensor in range(0, len(chips), 2):
            pair = chips[sensor : sensor + 2]  # or the last one alone
            power.fill(0)
            for m in range(antennas):
                for part in range(2):
                    for segment in range(SEGMENTS):
                        source, out = filtered[m, part, first + edges[segment] :], sums[0, part, segment]
                        _filter_twice(source, pair[0, segment], pair[-1, segment], out, sums[1, part, segment], False)
                for k in range(len(pair)):
                    for part in range(2):
                        _fold(sums[k, part])
                    for offset in range(len(steering)):
                        _add_offset(sums[k], steering[offset], weight[m, first:], power[k, offset])
            for k in range(len(pair)):
                out, own = best[sensor + k, first:], power[k]
                for offset in range(len(steering)):
                    for q in range(TILE):
                        out[q] = max(out[q], max(own[offset, 0, q], own[offset, 1, q]))
