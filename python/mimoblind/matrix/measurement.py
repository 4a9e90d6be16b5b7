"""Each user's channel and exact timing, by least squares on the symbols that the decoder believes were sent."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from ..phy.arrays import phasor
from ..phy.compiled import kernel
from .user import User

_CLOCK_SPREAD = 50e-6  # rms error of a sample clock, as far as the receiver expects


def measure(block: np.ndarray, users: Sequence[User], offset_removed: bool) -> np.ndarray:
    """Fit the channel and timing of users that share one timing to `block` (antennas, time). Return what is left."""
    link, length = users[0].link, block.shape[1]
    antennas, slope = link.transmit_antennas, _pulse_slope(link.rolloff)
    # A late burst is, to first order, the burst less its derivative; with a wrong clock the lateness grows.
    regressors = np.ones((3 * antennas * len(users) + 1, length), dtype=complex)  # the last is for DC
    for rows, user in zip(regressors[:-1].reshape(-1, 3, antennas, length), users, strict=True):
        rows[0] = user.sent(0.0 if offset_removed else user.offset)
        _delay_terms(rows, slope)
    if offset_removed:
        regressors[-1] = phasor(-2 * np.pi * users[0].offset * users[0].time)
    adjoint = regressors.conj().T
    gram = regressors @ adjoint
    fitted = np.linalg.solve((gram + 1e-6 * length * np.eye(len(gram))).T, (block @ adjoint).T).T
    residual = block - fitted @ regressors
    noise_var = np.vdot(residual, residual).real / (len(block) * (length - len(gram))) + 1e-12

    for user, (channel, late, growing) in zip(
        users, fitted[:, :-1].T.reshape(len(users), 3, antennas, -1), strict=True
    ):
        user.channel, user.noise_var = channel.T, noise_var
        energy = np.vdot(channel, channel).real + 1e-30
        middle, edge = (min(max(np.vdot(channel, part).real / energy, -0.4), 0.4) for part in (late, growing))
        edge_var = 1.5 * noise_var * antennas / (energy * length * np.sum(slope**2))
        edge /= 1 + edge_var / (_CLOCK_SPREAD * length / 2) ** 2
        user.start += float(middle - edge) * link.samples_per_symbol
        user.drift += float(2 * edge / length) * link.samples_per_symbol
    return residual


@lru_cache(maxsize=16)
def _pulse_slope(rolloff: float) -> np.ndarray:
    """Return the derivative of the raised cosine at whole symbols about its centre."""
    k = np.arange(-4, 5)
    taper = np.pi / 4 * (np.sinc(rolloff * k + 0.5) + np.sinc(rolloff * k - 0.5))
    return np.where(k == 0, 0, (-1.0) ** k * taper / np.where(k == 0, 1, k))


@kernel
def _delay_terms(rows: np.ndarray, slope: np.ndarray) -> None:
    """Fill rows[1] with minus the derivative of rows[0], and rows[2] with that times a ramp from -1 to 1."""
    _, antennas, length = rows.shape
    for antenna in range(antennas):
        for n in range(length):
            rows[1, antenna, n] = 0
        for tap in range(len(slope)):
            lag = tap - len(slope) // 2
            total, source = rows[1, antenna, max(lag, 0) :], rows[0, antenna, max(-lag, 0) :]
            for n in range(length - abs(lag)):
                total[n] -= complex(slope[tap] * source[n].real, slope[tap] * source[n].imag)
        for n in range(length):
            rows[2, antenna, n] = rows[1, antenna, n] * (2 * n / length - 1)
