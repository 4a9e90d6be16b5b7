"""The signal model of matrix modulation at one sample per symbol, and the receivers that it is measured against."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..channel.hardware import complex_noise
from ..matrix import modulation_matrices


class Case(NamedTuple):
    transmit_antennas: int  # of each user
    streams: tuple[int, ...]  # of each user
    receive_antennas: int


# The paper's four experiments
CASES = {"A": Case(2, (1,), 2), "B": Case(4, (1,), 2), "C": Case(4, (3,), 6), "D": Case(4, (1, 1, 1), 6)}


@dataclass(frozen=True, eq=False)
class Block:
    """A simulated block and its truth."""

    received: np.ndarray  # (receive antennas, time)
    matrices: np.ndarray  # (time, all transmit antennas, streams)
    owner: np.ndarray  # (streams,)
    channel: np.ndarray  # (receive antennas, all transmit antennas)
    symbols: np.ndarray  # (streams, time)
    noise_var: float

    def error(self, estimate: np.ndarray) -> float:
        """Return the normalised mean square error of symbols (streams, time), after each user's best factor."""
        total = 0.0
        for user in np.unique(self.owner):
            sent, found = self.symbols[self.owner == user], estimate[self.owner == user]
            factor = np.vdot(found, sent) / (np.vdot(found, found).real or 1)
            total += np.sum(np.abs(sent - factor * found) ** 2)
        return float(total / np.sum(np.abs(self.symbols) ** 2))

    def known_channel(self, mmse: bool = False) -> np.ndarray:
        """Return the symbols of a receiver that knows the channel: pinv(H M[n]) x[n], or the MMSE estimate.

        For Gaussian data no receiver has a lower mean square error than the second.
        """
        directions = self.channel @ self.matrices
        adjoint = directions.conj().transpose(0, 2, 1)
        gram = adjoint @ directions + mmse * self.noise_var * np.eye(len(self.symbols))
        return np.linalg.solve(gram, adjoint @ self.received.T[..., None])[..., 0].T


def simulate(
    random: np.random.Generator, case: Case, snr_db: float, length: int = 200, rank: int | None = None
) -> Block:
    """Send Gaussian data with fresh matrices through a fresh Gaussian channel, of `rank` if that is given.

    The SNR, received power per antenna over the noise's, is met in every block.
    """

    def gaussian(*shape: int) -> np.ndarray:
        return complex_noise(random, shape).astype(complex)

    matrices = modulation_matrices(length, case.transmit_antennas, case.streams, int(random.integers(1 << 31)))
    receive, (_, transmit, streams) = case.receive_antennas, matrices.shape
    channel = gaussian(receive, transmit) if rank is None else gaussian(receive, rank) @ gaussian(rank, transmit)
    symbols = gaussian(streams, length)
    clean = channel @ np.einsum("nil,ln->in", matrices, symbols)
    noise_var = float(np.mean(np.abs(clean) ** 2) / 10 ** (snr_db / 10))
    owner = np.repeat(range(len(case.streams)), case.streams)
    return Block(clean + np.sqrt(noise_var) * gaussian(receive, length), matrices, owner, channel, symbols, noise_var)
