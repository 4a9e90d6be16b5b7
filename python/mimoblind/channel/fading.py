"""Path gains that change as the nodes move, as sums of plane waves (Clarke's model)."""

import math
from dataclasses import dataclass

import numpy as np

from ..phy.arrays import phasor
from ..phy.compiled import empty, kernel, zeros

SCATTERED_WAVES = 32  # in each path


@dataclass(frozen=True, eq=False)
class Waves:
    """After `travel` wavelengths, a path's gain is the sum over its waves of amplitude * exp(2j pi cosine travel).

    Both arrays are (waves, receive antennas, transmit antennas, paths).
    """

    amplitudes: np.ndarray
    cosines: np.ndarray  # of the angle between a wave and the direction of travel

    def gains(self, travel: float, step: float = 0.0, count: int = 1) -> np.ndarray:
        """Return (count, receive antennas, transmit antennas, paths) at `travel`, `travel + step` and so on."""
        first = (self.amplitudes * phasor(2 * np.pi * travel * self.cosines)).astype(np.complex64, copy=False)
        turn = phasor(2 * np.pi * step * self.cosines)
        parts = np.stack([first.real, first.imag, turn.real, turn.imag])
        return _sum_turning(parts.reshape(4, len(first), -1), count).reshape(count, *first.shape[1:])

    def scaled(self, factor: np.ndarray | float) -> "Waves":
        """Return the waves of gains that are multiplied by a real `factor`."""
        return Waves(self.amplitudes * np.asarray(factor, dtype=np.float32), self.cosines)

    def sent_from(self, antennas: slice) -> "Waves":
        return Waves(self.amplitudes[:, :, antennas], self.cosines[:, :, antennas])


def single_waves(gains: np.ndarray, cosines: np.ndarray | float = 0.0) -> Waves:
    """Return paths that only turn, from `gains` (receive, transmit, paths) on. By default they hold still."""
    return Waves(gains[None].astype(np.complex64), np.broadcast_to(cosines, (1, *gains.shape)))


def fading_waves(scatter: np.ndarray, direct: Waves, k_factor: float, random: np.random.Generator) -> Waves:
    """Return paths of unit power with a Jakes spectrum, which start from the Rayleigh gains `scatter`.

    The first path also holds that of `direct`, `k_factor` times as strong as the rest of it. Each scattered wave
    comes from a sector of its own and all are about equally strong, so that even a single path has the right
    power and spectrum over time.
    """
    shape = (SCATTERED_WAVES, *scatter.shape)
    sectors = np.arange(SCATTERED_WAVES, dtype=np.float32).reshape(-1, 1, 1, 1)
    cosines = np.cos(np.float32(np.pi / SCATTERED_WAVES) * (sectors + random.random(shape, dtype=np.float32)))
    amplitudes = phasor(2 * np.pi * random.random(shape, dtype=np.float32)) / math.sqrt(SCATTERED_WAVES)
    amplitudes += (scatter - amplitudes.sum(axis=0)) / SCATTERED_WAVES
    if not k_factor:
        return Waves(amplitudes, cosines.astype(float))
    share = np.zeros(scatter.shape[2], dtype=np.float32)
    share[0] = k_factor / (k_factor + 1)
    both = [amplitudes * np.sqrt(1 - share), direct.amplitudes * np.sqrt(share)]
    return Waves(np.concatenate(both), np.concatenate([cosines, direct.cosines]).astype(float))


@kernel
def _sum_turning(parts: np.ndarray, count: int) -> np.ndarray:
    """`parts` is (4, waves, gains): I and Q of each wave, then of its turn in one step. It is overwritten."""
    sums = empty((count, parts.shape[2]), np.complex64)
    for step in range(count):
        sum_real, sum_imag = zeros(parts.shape[2], np.float32), zeros(parts.shape[2], np.float32)
        for wave in range(parts.shape[1]):
            real, imag, cosine, sine = parts[0, wave], parts[1, wave], parts[2, wave], parts[3, wave]
            for n in range(len(real)):
                sum_real[n] += real[n]
                sum_imag[n] += imag[n]
            for n in range(len(real)):
                real[n], imag[n] = real[n] * cosine[n] - imag[n] * sine[n], real[n] * sine[n] + imag[n] * cosine[n]
        for n in range(len(sum_real)):
            sums[step, n] = complex(sum_real[n], sum_imag[n])
    return sums
