"""The paper's algorithm: fit a channel to the data and data to the channel, in turn.

Its equation (6) is used without the factor 1 / M_T, which shrinks the data in every round. The paper names no
start and no stopping rule; these are random data, and a small change in a round.
"""

import numpy as np

from ..channel.hardware import complex_noise
from .modulation import Modulation
from .refined import NOISE_FLOOR, Fit, evaluate, unexplained
from .separation import mmse_symbols

MAX_ROUNDS = 1000
_TOLERANCE = 1e-4  # relative rms change of the data in a round
_RANK_TOLERANCE = 1e-7  # singular values below this part of the largest count as zero


def paper_fit(received: np.ndarray, whole: Modulation, active: np.ndarray, max_rounds: int = MAX_ROUNDS) -> Fit:
    """Run the algorithm on the active streams of `received` (antennas, time), of unit mean power."""
    modulation = whole.only(active)

    def at_rank(rank: int) -> Fit:
        symbols, channel, rounds, settled = alternate(received, modulation, rank, max_rounds)
        noise_var = max(unexplained(received, whole, active, channel, NOISE_FLOOR), NOISE_FLOOR)
        fit = evaluate(received, whole, active, channel, noise_var)
        return fit._replace(separation=fit.separation._replace(symbols=symbols), steps=rounds, settled=settled)

    # Noise gives the estimate of any channel full rank, and pinv then raises directions that hold only noise.
    # So where the block hints at a lower rank, that is tried too, and kept if it is clearly better.
    full = min(len(received), int(modulation.used.sum()))
    fit, powers = at_rank(full), np.linalg.eigvalsh(received @ received.conj().T / received.shape[1])
    rank = int(np.sum(powers > 2 * powers[0]))
    if modulation.streams < rank < full and fit.separation.noise_var > 2 * max(powers[0], 1e-9):
        lower = at_rank(rank)
        return lower if lower.separation.noise_var < fit.separation.noise_var / 2 else fit
    return fit


def alternate(
    received: np.ndarray, modulation: Modulation, rank: int, max_rounds: int
) -> tuple[np.ndarray, np.ndarray, int, bool]:
    """Return the symbols (streams, time), the channel, the rounds made, and whether the symbols came to rest."""
    same_user = (modulation.owner[:, None] == modulation.owner).astype(float)
    symbols = complex_noise(np.random.default_rng(0), (modulation.streams, modulation.length)).astype(complex)
    energy, rounds, settled = np.vdot(received, received).real, 0, False
    while rounds < max_rounds and not settled:
        channel, misfit = _channel(received, modulation, symbols)
        # pinv(H) H M[n] d[n] = pinv(H) x[n], in the coordinates of the channel's row space
        left, sizes, right = np.linalg.svd(channel, full_matrices=False)
        kept = np.flatnonzero(sizes > _RANK_TOLERANCE * sizes[0])[:rank]
        inverted = (left[:, kept] / sizes[kept]).conj().T @ received
        fresh = mmse_symbols(inverted, modulation.through(right[kept]), NOISE_FLOOR).symbols

        power = same_user @ np.mean(np.abs(fresh) ** 2, axis=1) / same_user.sum(axis=1)
        fresh /= np.sqrt(power + 1e-300)[:, None]
        turn = np.exp(1j * np.angle(same_user @ np.sum(fresh * symbols.conj(), axis=1)))
        change = np.linalg.norm(fresh - turn[:, None] * symbols) / np.sqrt(fresh.size)
        # With little noise the data must settle further than the usual tolerance.
        settled = bool(change < np.clip(0.003 * np.sqrt(misfit / energy), 1e-9, _TOLERANCE) or misfit < 1e-12 * energy)
        symbols, rounds = fresh, rounds + 1
    return symbols, _channel(received, modulation, symbols)[0], rounds, settled or bool(change < _TOLERANCE / 10)


def _channel(received: np.ndarray, modulation: Modulation, symbols: np.ndarray) -> tuple[np.ndarray, float]:
    """Return X pinv(S), and the energy of X that it leaves unexplained."""
    sent = modulation.precode(symbols)
    gram = sent @ sent.conj().T
    gram += np.eye(len(gram)) * (1e-14 * np.trace(gram).real + 1e-300)
    channel = np.linalg.solve(gram, sent @ received.conj().T).conj().T
    residual = received - channel @ sent
    return channel, np.vdot(residual, residual).real
