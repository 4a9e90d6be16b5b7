"""Tone excision: each tone is estimated and subtracted, which takes less of the signal than a notch does."""

from dataclasses import dataclass

import numpy as np

from ...phy import simd
from ...phy.compiled import empty, kernel
from ...phy.simd import LANES, load_padded
from .band import Band, in_double, in_single, power, ranked
from .envelope import fit_tone, follow_phase
from .findings import Sighting

_MOST_TONES = 6
_MOST_PIECES = 16  # of an envelope
_CONTRAST = 22.0  # of a tone's bin over the density around it, and over the signal's
_SURROUND = 48  # bins each side
_NEAR_DC = 2.0  # bins
_MOST_ROUNDS = 6  # of fitting a tone and DC in turn
_SWAYS = 0.01  # share of a tone's power, from which another one spoils its first fit
_NOISY = 10.0  # power of a tone over the density around it, from which its phase noise can matter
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
        found = fit_tone(residual, self.frequency, self.surround, pieces, self.waveform)
        self.frequency, self.power, self.samples = found


def excise(band: Band, samples: np.ndarray, at_rest: np.ndarray) -> tuple[np.ndarray, list[Sighting], np.ndarray]:
    """Return samples (antennas, n) complex128 without their tones, the tones, and the levels of what is left.

    DC is no tone, and stays. Where a tone is too near it to be told apart, both go, and the DC of the samples `at_rest`
    (antennas, any number) takes their place.
    """
    (residual, dc, scale), keeps_dc = in_single(samples), True
    tones: list[_Tone] = []
    while len(tones) < _MOST_TONES:
        density, levels = band.density(residual)
        peak = _strongest_line(density, band.signal_level(levels))
        if peak is None:
            break
        tones.append(_Tone(*peak, np.zeros(residual.shape, np.complex64)))
        if keeps_dc and is_near_dc(peak[0], samples.shape[1]):
            residual += (dc / scale)[:, None]
            dc, keeps_dc = at_rest.sum(axis=1, dtype=complex) / max(at_rest.shape[1], 1), False
        _fit_newest(tones, residual, dc if keeps_dc else None, scale)
        if not tones[-1].power:
            break
    for tone in tones:
        tone.refit(residual, _MOST_PIECES)
        if tone.power > _NOISY * tone.surround:  # its phase noise can then stand above the thermal noise
            follow_phase(residual, tone.surround, tone.waveform)
    for tone in _lines_of_a_packet(tones, residual):
        residual += tone.waveform
        tones.remove(tone)
    strongest, unit = max((tone.power for tone in tones), default=0.0), scale * scale
    if not strongest:
        return samples, [], levels * unit
    seen = [Sighting("tone", tone.power * unit, tone.frequency) for tone in tones if tone.power > 1e-3 * strongest]
    return in_double(residual, dc, scale, 0, residual.shape[1]), seen, levels * unit


def _fit_newest(tones: list[_Tone], residual: np.ndarray, dc: np.ndarray | None, scale: float) -> None:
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
        leak = 0.0 if dc is None else _take_mean(residual, dc, scale)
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
def _take_mean(residual: np.ndarray, dc: np.ndarray, scale: float) -> float:
    """Move each row's mean, times `scale`, into `dc` (antennas,), and return the largest magnitude."""
    largest = 0.0
    for m in range(len(residual)):
        summed = simd.splat(0j)
        for n in range(0, residual.shape[1], LANES):
            summed += load_padded(residual, (m, n))
        leak = np.complex64(simd.total(summed) * (1 / residual.shape[1]))
        for n in range(0, residual.shape[1], LANES):
            simd.store_within(residual, (m, n), load_padded(residual, (m, n)) - leak)
        dc[m], largest = dc[m] + leak * scale, max(largest, float(abs(leak)))
    return largest


@kernel
def _line_among(density: np.ndarray, signal: float) -> tuple[float, float]:
    """Return `_strongest_line`, with a density of -1 for none."""
    left, near, bins = density.copy(), empty(2 * _SURROUND + 1), len(density)
    for _ in range(3):  # a stronger hump may hide it
        peak, top = -1, _CONTRAST * signal
        for k in range(bins):
            if left[k] > top:
                peak, top = k, left[k]
        if peak < 0:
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
