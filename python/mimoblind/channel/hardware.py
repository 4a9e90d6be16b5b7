"""Impairments of the radios themselves, each on an array of complex samples."""

import numpy as np


def complex_noise(random: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
    """Return circular Gaussian values of unit variance, complex64."""
    return random.standard_normal((*shape, 2), dtype=np.float32).view(np.complex64)[..., 0] * np.float32(0.5**0.5)


class PhaseNoise:
    """The random walk of an oscillator's phase, which gives its spectrum a Lorentzian line."""

    def __init__(self, random: np.random.Generator) -> None:
        self._random, self._phase = random, 0.0

    def advance(self, count: int, linewidth: float) -> np.ndarray | float:
        """Return the next `count` phases in radians. `linewidth` is the 3 dB width in cycles per sample."""
        if not linewidth or not count:
            return self._phase
        phases = self._phase + np.cumsum(self._random.standard_normal(count)) * np.sqrt(2 * np.pi * linewidth)
        self._phase = phases[-1]
        return phases


def iq_imbalance(samples: np.ndarray, gain_db: float, phase_degrees: float) -> np.ndarray:
    """Make I stronger than Q by `gain_db`, and turn Q out of quadrature by `phase_degrees`."""
    gain, phase = 10 ** (gain_db / 40), np.radians(phase_degrees)
    return gain * samples.real + 1j / gain * (np.cos(phase) * samples.imag + np.sin(phase) * samples.real)


def lo_leakage(samples: np.ndarray, leakage_db: float, phases: np.ndarray, power: float) -> np.ndarray:
    """Add a carrier to each row, `leakage_db` from its mean `power` and at its own one of `phases` in radians."""
    return samples + np.sqrt(power * 10 ** (leakage_db / 10)) * np.exp(1j * phases)[:, None]


def amplifier(samples: np.ndarray, distortion_db: float, phase_degrees: float, power: float) -> np.ndarray:
    """Add third-order distortion. A Gaussian signal of mean `power` keeps its gain, and its distortion lies
    `distortion_db` from it. At a phase of 0 the peaks are compressed; at 90 degrees they are turned."""
    cubic = -np.sqrt(10 ** (distortion_db / 10) / 2) * np.exp(1j * np.radians(phase_degrees))
    return samples * (1 + cubic * (np.abs(samples) ** 2 / power - 2))


def quantise(samples: np.ndarray, bits: int, full_scale: float) -> np.ndarray:
    """Round I and Q to `bits` each, clipping at `full_scale`."""
    levels = 2 ** (bits - 1)
    parts = np.ascontiguousarray(samples, dtype=np.complex64).view(np.float32)
    steps = np.clip(np.rint(parts * np.float32(levels / full_scale)), -levels, levels - 1)
    return (steps * np.float32(full_scale / levels)).view(np.complex64)
