"""How a channel is spread in delay and in Doppler: the prior that keeps a fit of many moving taps from fitting noise.

Paths are taken to fade independently, each with a Jakes spectrum. Powers count in units of the noise.
"""

import math
from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np
import scipy.fft
import scipy.linalg
import scipy.special

from ..phy.algebra import eigen
from ..phy.compiled import empty, kernel, zeros
from .window import Window

_FASTEST = 0.2  # cycles per block: the largest Doppler shift that is tried
_SLOWEST = 0.01  # cycles in the whole stretch
_STEPS_PER_OCTAVE = 4
_DOPPLER_PRICE = 5.0  # nats that a moving channel must gain over a still one
_OUTER_CHANCE, _INNER_CHANCE = 3e-4, 0.15  # that noise passes for the first or last path, and for one between them
_PROFILE_ROUNDS = 8
_FAINT = 0.1  # SNR, over the whole stretch, below which a path or a mode is left out


@dataclass(frozen=True, eq=False)
class Scattering:
    """One transmitter's power delay profile and Doppler, which all its antenna pairs share."""

    profile: np.ndarray  # (lags,) mean energy per slot of each tap
    doppler: float = 0.0  # largest shift, in cycles per column
    _modes: dict[bytes, tuple] = field(default_factory=dict, init=False, repr=False)  # by the pulse

    def delay_modes(self, overlap: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the shapes (lags, modes) that fade independently and do not overlap, and their energies (modes,).

        `overlap` is the pulse's correlation between the lags. Each shape has the size that it is expected to have.
        """
        if (pulse := overlap[0].tobytes()) not in self._modes:
            root = np.sqrt(self.profile)
            energies, shapes = eigen(root[:, None] * overlap * root)
            self._modes[pulse] = root[:, None] * shapes, np.maximum(energies, 0)
        return self._modes[pulse]

    def time_modes(self, blocks: int, spacing: int) -> np.ndarray:
        """Return the same for a tap's course, (blocks + 1, modes), at the edges of blocks of `spacing` columns."""
        return _jakes_modes(blocks + 1, _step_of(self.doppler * spacing)) if self.doppler else np.ones((blocks + 1, 1))


def pulse_overlap(window: Window, lags: int) -> np.ndarray:
    """Return (lags, lags): the correlation of the pulse between taps."""
    return _overlap(window.pulse[0].tobytes(), lags)


def likeliest_doppler(spectra: np.ndarray, energies: np.ndarray, doubt: float = 0.0) -> float:
    """Return the Doppler in cycles per block.

    `spectra` (rows, modes, blocks) is the power of the orthonormal DCT of gains measured once per block, in noise of
    unit power. A mode's gains have the mean power `energies` (rows, modes). The result is 0 unless movement is
    clearly likelier. With a `doubt`, it is instead the fastest that is within so many nats of the likeliest.
    """
    shifts, shapes = _jakes_spectra(spectra.shape[2])
    powers = np.ascontiguousarray(spectra, dtype=np.float32).reshape(-1, spectra.shape[2])
    fit = _log_likelihoods(powers, (np.ones(spectra.shape[:2]) * energies).ravel(), shapes.T)
    fit[1:] -= 0 if doubt else _DOPPLER_PRICE
    return float(shifts[np.flatnonzero(fit >= fit.max() - doubt)[-1]])


@kernel
def _log_likelihoods(powers: np.ndarray, energies: np.ndarray, shapes: np.ndarray) -> np.ndarray:
    """Return how well each of the `shapes` (blocks, shifts) explains the DCT `powers` (gains, blocks)."""
    fit, variances = zeros(shapes.shape[1]), np.ones(shapes.shape[1])  # their products, to take few logarithms
    bound = 1.0  # of those
    for gain in range(len(powers)):
        for k in range(len(shapes)):
            energy, power = energies[gain], powers[gain, k]
            for shift in range(len(fit)):
                variance = 1 + shapes[k, shift] * energy
                fit[shift], variances[shift] = fit[shift] - power / variance, variances[shift] * variance
            bound *= 1 + len(shapes) * energy
            if bound > 1e200 or (gain == len(powers) - 1 and k == len(shapes) - 1):
                for shift in range(len(fit)):
                    fit[shift], variances[shift] = fit[shift] - np.log(variances[shift]), 1.0
                bound = 1.0
    return fit


@lru_cache(maxsize=256)
def cosines(blocks: int) -> np.ndarray:
    """Return the matrix (blocks, blocks) complex64 that takes a row of gains to its orthonormal DCT."""
    return scipy.fft.dct(np.eye(blocks), norm="ortho").astype(np.complex64)


def doppler_spectrum(doppler: float, blocks: int) -> np.ndarray:
    """Return the power (blocks,) in the DCT of a gain of unit power. `doppler` is in cycles per block."""
    shifts, shapes = _jakes_spectra(blocks)
    return shapes[np.abs(shifts - doppler).argmin()]


@lru_cache(maxsize=256)
def noise_level(looks: int, chance: float = _OUTER_CHANCE) -> float:
    """Return what the mean power of `looks` values of unit noise exceeds by this `chance`."""
    return float(scipy.special.gammainccinv(looks, chance)) / looks


def delay_profile(window: Window, responses: np.ndarray) -> tuple[int, np.ndarray]:
    """Return the first lag that holds a path, and the power of each lag from there to the last one that does.

    `responses` (looks, lags) are independent draws of the taps, seen through the matched filter with noise of unit
    power. Sparse Bayesian learning takes the pulse back out of them.
    """
    looks, power = len(responses), np.mean(responses.real**2 + responses.imag**2, axis=0)
    heard = np.flatnonzero(power >= min(noise_level(looks), power.max()))
    first, stop = max(heard[0] - 1, 0), min(heard[-1] + 2, len(power))
    atoms, whitener = _in_band(window.pulse[0].tobytes(), int(stop - first))
    white = responses[:, first:stop] @ whitener
    covariance = np.ascontiguousarray((white.T @ white.conj()).real, dtype=float) / looks
    profile, level = power[first:stop].astype(float), noise_level(looks, _INNER_CHANCE)
    _sharpen(profile, atoms, covariance / level)
    kept = np.flatnonzero(profile >= min(_FAINT, profile.max()))
    return int(first + kept[0]), level * profile[kept[0] : kept[-1] + 1] + 1e-9


@kernel
def _sharpen(profile: np.ndarray, atoms: np.ndarray, covariance: np.ndarray) -> None:
    """Move `profile` (lags,) towards the powers of the `atoms` (dimensions, lags) that explain the `covariance`."""
    size, lags = atoms.shape
    system, weighed = empty((size, size + lags)), empty(lags)
    heard, gain = empty(lags), empty(lags)
    for _ in range(_PROFILE_ROUNDS):
        for i in range(size):  # the covariance that the profile predicts, and beside it the atoms
            for lag in range(lags):
                system[i, size + lag], weighed[lag] = atoms[i, lag], atoms[i, lag] * profile[lag]
            for j in range(i + 1):
                entry = 1.0 if i == j else 0.0
                for lag in range(lags):
                    entry += weighed[lag] * atoms[j, lag]
                system[i, j] = system[j, i] = entry
        for pivot in range(size):  # Gauss-Jordan, which leaves each lag's filter in the place of its atom
            own, inverse = system[pivot, pivot + 1 :], 1 / max(system[pivot, pivot], 1.0)
            for j in range(len(own)):
                own[j] *= inverse
            for i in range(size):
                other, factor = system[i, pivot + 1 :], system[i, pivot]
                for j in range(len(own) * (i != pivot)):
                    other[j] -= factor * own[j]
        for lag in range(lags):
            heard[lag] = gain[lag] = 0
        for i in range(size):
            filters = system[i, size:]
            for lag in range(lags):
                gain[lag] += atoms[i, lag] * filters[lag]
            for j in range(i + 1):
                other, factor = system[j, size:], covariance[i, j] * (1 + (j < i))
                for lag in range(lags):
                    heard[lag] += factor * filters[lag] * other[lag]
        for lag in range(lags):
            profile[lag] *= max(heard[lag], 0.0) / max(gain[lag], 1e-30)


def _step_of(shift: float) -> int:
    return round(_STEPS_PER_OCTAVE * math.log2(shift))


def _jakes_covariance(points: int, shift: float) -> np.ndarray:
    return scipy.linalg.toeplitz(scipy.special.j0(2 * np.pi * shift * np.arange(points)))


@lru_cache(maxsize=512)
def _jakes_modes(points: int, step: int) -> np.ndarray:
    powers, shapes = np.linalg.eigh(_jakes_covariance(points, 2 ** (step / _STEPS_PER_OCTAVE)))
    kept = powers > 1e-7 * powers[-1]
    return np.ascontiguousarray(shapes[:, kept] * np.sqrt(powers[kept]))


@lru_cache(maxsize=256)
def _jakes_spectra(blocks: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the shifts that are tried, 0 first, and each one's `doppler_spectrum`."""
    steps = np.arange(_step_of(_SLOWEST / blocks), _step_of(_FASTEST) + 1)
    shifts = np.r_[0, 2 ** (steps / _STEPS_PER_OCTAVE)]
    lagged = scipy.fft.irfft(np.abs(scipy.fft.rfft(cosines(blocks).real.T.astype(float), 2 * blocks)) ** 2)[:, :blocks]
    lagged[:, 1:] *= 2
    spectra = scipy.special.j0(2 * np.pi * np.outer(shifts, np.arange(blocks))) @ lagged.T
    return shifts, np.maximum(spectra, 0).astype(np.float32, order="F")


@lru_cache(maxsize=256)
def _overlap(pulse: bytes, lags: int) -> np.ndarray:
    taps = np.frombuffer(pulse, dtype=np.float32).astype(float)
    return scipy.linalg.toeplitz(np.correlate(np.append(taps, np.zeros(lags - 1)), taps)) / (taps @ taps)


@lru_cache(maxsize=128)
def _in_band(pulse: bytes, lags: int) -> tuple[np.ndarray, np.ndarray]:
    """Return each lag's pulse (dimensions, lags) in coordinates where the noise is white, and the matrix (lags,
    dimensions) that takes matched outputs there."""
    powers, shapes = np.linalg.eigh(_overlap(pulse, lags))
    kept = powers > 0.01
    return (shapes[:, kept] * np.sqrt(powers[kept])).T.copy(), shapes[:, kept] / np.sqrt(powers[kept])
