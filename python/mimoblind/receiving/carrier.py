"""Blind recovery of one user's carrier from its symbols."""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from ..phy import rows, simd
from ..phy.arrays import peak_shift
from ..phy.compiled import brief_kernel, empty, inner_kernel, kernel, zeros
from ..phy.constellations import Constellation
from ..phy.fourier import transform, transform_size, twiddles
from ..phy.simd import LANES, load, load_padded, store_within

_REACHES = np.array([1 << 30, 256, 96, 32, 12, 5])  # symbols each side over which the phase may be averaged
_OVERSAMPLING = 3.5  # least, of the spectrum in which the line is sought


@dataclass(frozen=True, eq=False)
class Carrier:
    """The input was gain * exp(j phase) * symbols, where `symbols` are right up to one of `rotations`."""

    symbols: np.ndarray  # (n,) complex64, unbiased: constellation points plus noise
    offset: float  # cycles per symbol
    gain: float
    phase: np.ndarray  # (n,) radians, unwrapped; the offset is in it
    noise_var: float  # of `symbols`


def recover(symbols: np.ndarray, alphabet: Constellation, max_offset: float, track: bool = True) -> Carrier:
    """Find the offset, gain and phase of one user's symbols (n,), of any scale.

    `max_offset` is in cycles per symbol; offsets beyond 1 / (2 * symmetry) cannot be told apart. With `track`,
    the phase also follows phase noise, as quickly as predicts each symbol best from its neighbours.
    """
    order, points = alphabet.symmetry, alphabet.points.astype(np.complex64)
    unit, scale, line = _stripped(symbols, alphabet)
    offset = _line_frequency(line, order * max_offset) / order
    reaches = _REACHES if track else _REACHES[:1]
    turned, phase, slope, gain, noise_var = _follow(unit, line, points, order, offset, max_offset > 0, reaches)
    return Carrier(turned, offset + slope / (2 * np.pi), gain * scale, phase, noise_var)


def offset_peaks(symbols: np.ndarray, alphabet: Constellation, max_offset: float) -> tuple[np.ndarray, np.ndarray]:
    """Return every offset that `recover` might have found in weak `symbols`, and about its log-likelihood."""
    line = _stripped(symbols, alphabet)[2]
    size = fft.next_fast_len(4 * len(line))
    power = np.abs(fft.fft(line, size)) ** 2 / (np.vdot(line, line).real + 1e-30)
    offsets = fft.fftfreq(size) / alphabet.symmetry
    peaks = (power > np.roll(power, 1)) & (power >= np.roll(power, -1)) & (np.abs(offsets) <= 1.1 * max_offset)
    return offsets[peaks], power[peaks]


def prepare() -> None:
    """Run the compiled loops once."""
    recover(np.ones(8), Constellation("bpsk", np.array([1, -1], dtype=complex)), 0.1)


def _stripped(symbols: np.ndarray, alphabet: Constellation) -> tuple[np.ndarray, float, np.ndarray]:
    """Return the symbols at unit power, their rms, and the line that is left with the data stripped off."""
    # Raising to the order of the symmetry strips the data. Of QAM, the corners carry the line.
    sign = -1.0 if (complex(alphabet.points[0]) ** alphabet.symmetry).real < 0 else 1.0
    return _strip(np.ascontiguousarray(symbols, dtype=complex), alphabet.symmetry, alphabet.name.endswith("psk"), sign)


def _line_frequency(line: np.ndarray, limit: float) -> float:
    """Return the frequency of the strongest line within `limit` cycles per symbol."""
    if limit <= 0:
        return 0.0
    run = max(min(int(0.1 / limit), len(line) // 8), 1)  # summing runs first shortens the transform
    size = transform_size(_OVERSAMPLING * -(-len(line) // run))
    peak, below, top, above = _highest_bin(line, run, twiddles(size), min(int(limit * run * size) + 1, size // 2))
    return (peak + peak_shift(below, top, above, limit=0.5)) / (size * run)


@kernel
def _highest_bin(line: np.ndarray, run: int, table: np.ndarray, reach: int) -> tuple[int, float, float, float]:
    """Transform the sums of each `run`. Return the highest bin within `reach` of 0, and the magnitudes below it, there
    and above."""
    work, mask = zeros(table.shape, np.complex64), table.shape[1] - 1
    for index, first in enumerate(range(0, len(line), run)):
        total = np.complex64(0)
        for n in range(first, min(first + run, len(line))):
            total += line[np.uint64(n)]
        work[0, np.uint64(index)] = total
    spectrum, peak, most = work[transform(work, table)], -reach, -1.0
    for k in range(-reach, reach + 1):
        value = spectrum[np.uint64(k & mask)]
        if value.real**2 + value.imag**2 > most:
            peak, most = k, value.real**2 + value.imag**2
    return peak, abs(spectrum[peak - 1 & mask]), abs(spectrum[peak & mask]), abs(spectrum[peak + 1 & mask])


@brief_kernel
def _strip(symbols: np.ndarray, order: int, is_psk: bool, sign: float) -> tuple[np.ndarray, float, np.ndarray]:
    """The line is sign * exp(j order angle) times the power or, for QAM, its square."""
    unit, line, energy = empty(len(symbols), np.complex64), empty(len(symbols), np.complex64), 0.0
    for n in range(len(symbols)):
        energy += symbols[n].real ** 2 + symbols[n].imag ** 2
    scale = max(np.sqrt(energy / len(symbols)), 1e-300)
    for n in range(len(symbols)):
        unit[n] = complex(symbols[n].real * (1 / scale), symbols[n].imag * (1 / scale))
    for n in range(0, len(symbols), LANES):
        value = load_padded(unit, n)
        power = simd.power(value)
        value = value * value / (power + 1e-20)
        for _ in range(order // 4):
            value = value * value
        store_within(line, n, value * (sign * (power if is_psk else power * power)))
    return unit, scale, line


@inner_kernel
def _smooth(values: np.ndarray, reaches: np.ndarray) -> np.ndarray:
    """Return the sum about each value, over the reach whose sums best foretell the values that they leave out."""
    count = len(values)
    # Running totals, held steady for `count` places on both sides so that no window needs its ends checked
    total, running = zeros(3 * count + LANES + 1, np.complex64), 0j
    for n in range(count):
        running += values[n]
        total[np.uint64(count + n + 1)] = running
    for n in range(2 * count + 1, len(total)):
        total[np.uint64(n)] = running
    best, best_score = count, -1e30
    for wanted in reaches:
        reach, scores = min(wanted, count), simd.splat(0)
        for n in range(0, count if len(reaches) > 1 else 0, LANES):
            own = load_padded(values, n)
            others = load(total, count + reach + 1 + n) - load(total, count - reach + n) - own
            along = simd.part_products(others, own)
            scores += (simd.real(along) + simd.imag(along)) / simd.square_root(simd.power(others) + 1e-20)
        if simd.total(scores) > best_score + 1e-6 * count:  # rounding must not pass for phase noise
            best, best_score = reach, simd.total(scores)
    sums = empty(count, np.complex64)
    for n in range(0, count, LANES):
        store_within(sums, n, load(total, count + best + 1 + n) - load(total, count - best + n))
    return sums


@kernel
def _follow(
    symbols: np.ndarray,
    line: np.ndarray,
    points: np.ndarray,
    order: int,
    offset: float,
    free: bool,
    reaches: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, float, float, float]:
    """Take the phase from the stripped `line`, then sharpen it with decisions. Return the corrected symbols,
    the phase, its slope beyond `offset` in radians per symbol if that is `free`, the gain and the noise variance."""
    count = len(symbols)
    values, phase = line.copy(), empty(count)
    rows.spin(values, 0.0, -2 * np.pi * offset * order)
    sums = _smooth(values, reaches)
    angle, last = 0.0, np.complex64(1)
    for n in range(count):
        if n % 4 == 0:
            change = sums[n] * np.conj(last)
            angle, last = angle + np.arctan2(change.imag, change.real) / order, sums[n]
        phase[n] = angle + 2 * np.pi * offset * n
    turned = rows.phasors(phase)
    for n in range(0, count, LANES):
        store_within(turned, n, load_padded(symbols, n) * simd.conjugate(load_padded(turned, n)))

    gain, noise_var = 1.0, 1.0
    least, labels = empty(count, np.float32), zeros(count, np.uint32)
    for _ in range(2):
        for n in range(count):
            least[n] = 1e30
        for label in range(len(points)):
            real, imag = np.float32(gain) * points[label].real, np.float32(gain) * points[label].imag
            for n in range(count):
                across, up = turned[n].real - real, turned[n].imag - imag
                distance = across * across + up * up
                labels[n] = np.uint32(label) if distance < least[n] else labels[n]
                least[n] = min(least[n], distance)
        match = energy = power = 0.0
        for n in range(count):
            nearest = points[labels[n]]
            values[n] = turned[n] * np.conj(nearest)
            match += values[n].real
            energy += nearest.real * nearest.real + nearest.imag * nearest.imag
            power += turned[n].real * turned[n].real + turned[n].imag * turned[n].imag
        gain = max(match / energy, 1e-6)
        noise_var = max((power - gain * match) / (count * gain * gain), 1e-7) if power > 0 else 1e6
        sums = _smooth(values, reaches)
        for n in range(count):
            size = sums[n].real * sums[n].real + sums[n].imag * sums[n].imag + np.float32(1e-20)
            unit = sums[n] * (np.float32(1) / np.sqrt(size))
            turned[n] *= np.conj(unit)
            phase[n] += unit.imag  # a small angle

    moment = 0.0
    for n in range(count):
        turned[n] *= np.float32(1 / gain)
        moment += (phase[n] - 2 * np.pi * offset * n) * (n - (count - 1) / 2)
    return turned, phase, 12 * moment / max(count**3 - count, 1) if free else 0.0, gain, noise_var
