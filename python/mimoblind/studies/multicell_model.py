"""The three cells of Ngo and Larsson, one column per symbol, and the error rates that a known channel gives."""

from dataclasses import dataclass

import numpy as np
import scipy.special

from ..channel.hardware import complex_noise
from ..phy.constellations import constellation

HOME_GAINS = np.array([0.98, 0.63, 0.47])
OTHER_GAINS = np.array([0.36, 0.29, 0.05, 0.32, 0.14, 0.11])  # two cells, at an interference level of 1


@dataclass(frozen=True, eq=False)
class Block:
    """One coherence interval. The first three users are the home cell's, and the noise has unit power."""

    received: np.ndarray  # (antennas, time)
    noise: np.ndarray  # the part of it that is noise
    symbols: np.ndarray  # (9, time)
    channel: np.ndarray  # (antennas, 9)
    offset: np.ndarray  # (9,) cycles per symbol
    short: tuple[np.ndarray, np.ndarray]  # one training symbol with the other cells silent: as heard, as sent
    reused: tuple[np.ndarray, np.ndarray]  # three orthogonal pilots that every cell sends: as heard, as sent

    def lone_users(self) -> np.ndarray:
        """Return the home users' unsliced symbols (3, time) if each were alone and its channel known: a bound."""
        home = self.channel[:, :3]
        return self.symbols[:3] + home.conj().T @ self.noise / np.sum(np.abs(home) ** 2, axis=0)[:, None]


@dataclass(frozen=True)
class Cells:
    """The paper's set-up: `power` is p_u in dB and `interference` is a."""

    antennas: int = 100
    symbols: int = 100
    power: float = 20.0
    interference: float = 1.0
    modulation: str = "bpsk"
    max_offset: float = 0.0  # cycles per symbol

    @property
    def gains(self) -> tuple[np.ndarray, np.ndarray]:
        """The mean received power per antenna of (home users, other users)."""
        power = 10 ** (self.power / 10)
        return power * HOME_GAINS, power * self.interference * OTHER_GAINS

    def draw(self, random: np.random.Generator) -> Block:
        alphabet = constellation(self.modulation)
        channel = complex_noise(random, (self.antennas, 9)) * np.sqrt(np.concatenate(self.gains))
        offset = random.uniform(-self.max_offset, self.max_offset, 9)

        def carried(sent: np.ndarray, first: int) -> np.ndarray:
            turning = np.exp(2j * np.pi * np.outer(offset[: len(sent)], first + np.arange(sent.shape[1])))
            return channel[:, : len(sent)] @ (sent * turning)

        symbols = random.choice(alphabet.points, (9, self.symbols))
        short = np.exp(2j * np.pi * np.arange(3)[:, None] / (3 * alphabet.symmetry))
        pilots = np.fft.fft(np.eye(3))
        noise, short_noise, pilot_noise = (complex_noise(random, (self.antennas, n)) for n in (self.symbols, 1, 3))
        trainings = (
            (carried(short, -1) + short_noise, short),
            (carried(np.tile(pilots, (3, 1)), -3) + pilot_noise, pilots),
        )
        return Block(carried(symbols, 0) + noise, noise, symbols, channel, offset, *trainings)

    def lone_user_error(self) -> float:
        """Return the home users' mean BPSK error rate if each were alone and its channel known: a lower bound.

        This is maximum-ratio combining in Rayleigh fading (Proakis, "Digital Communications").
        """
        snr = self.gains[0]
        return float(np.mean(scipy.special.betainc(self.antennas, self.antennas, (1 - np.sqrt(snr / (1 + snr))) / 2)))
