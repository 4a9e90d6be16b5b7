"""Data and channel together from one block: x[n] = H M[n] d[n] + noise, with only M known."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from ..phy.arrays import complex_rows
from ..plugins.registry import find_method
from . import refined
from .identifiability import check_set
from .methods import fit_by
from .modulation import Modulation


@dataclass(frozen=True, eq=False)
class Demodulation:
    """One complex factor per user is unknown: it multiplies the symbols and divides the channel."""

    symbols: np.ndarray  # (streams, time), of about unit power
    channel: np.ndarray  # (receive antennas, all transmit antennas)
    error_var: np.ndarray  # (streams, time): each symbol's mean square error, were the channel exact
    noise_var: float  # per antenna, in the units of the samples
    active: np.ndarray  # (streams,) false for a stream that was found idle; its symbols are zero
    iterations: int
    problem: str | None  # why the result is not to be trusted

    @property
    def converged(self) -> bool:
        return self.problem is None


def demodulate(
    received: ArrayLike, matrices: ArrayLike, owner: ArrayLike | None = None, method: str = "refined"
) -> Demodulation:
    """Find the symbols and the channel of a block (antennas, time), sampled once per symbol. Any alphabet will do.

    `matrices` is (time, all transmit antennas, streams), and `owner` (streams,) gives each stream's user; by
    default, streams that share antennas share a user. `method` is "refined", the paper's "alternating", or a
    plug-in's name. A set-up that is not identifiable raises InputError. Check `converged` on the result.
    """
    find_method("matrix", method)
    block, modulation = complex_rows("received", received), Modulation.checked(matrices, owner)
    if block.shape[1] != modulation.length:
        raise InputError(
            f"received has shape {block.shape}, but there are matrices for {modulation.length} symbols. "
            "Give received as (antennas, time) and matrices as (time, all transmit antennas, streams)."
        )
    check_set(modulation, len(block))
    size = np.abs(modulation.matrices).max()
    result = solve(block, Modulation(modulation.matrices / size, modulation.owner), method)
    return replace(result, channel=result.channel / size)


def solve(received: np.ndarray, modulation: Modulation, method: str) -> Demodulation:
    """`demodulate` for a set that has been checked."""
    peak = float(np.abs(received).max())
    shape = (modulation.streams, modulation.length)
    symbols, error_var = np.zeros(shape, dtype=complex), np.ones(shape)
    if not peak:
        channel = np.zeros((len(received), modulation.antennas), dtype=complex)
        return Demodulation(symbols, channel, error_var, 0.0, np.zeros(shape[0], bool), 0, "the block is all zeros")
    scale = peak * float(np.sqrt(np.mean(np.abs(received / peak) ** 2)))
    block = np.asarray(received / scale, dtype=complex)
    fit = _without_idle_users(block, modulation, method)
    symbols[fit.active] = fit.separation.symbols
    error_var[fit.active] = fit.separation.error_var
    noise_var = fit.separation.noise_var * scale * scale
    return Demodulation(
        symbols, fit.channel * scale, error_var, noise_var, fit.active, fit.steps, refined.problem(block, fit)
    )


def _without_idle_users(received: np.ndarray, modulation: Modulation, method: str) -> refined.Fit:
    """Fit every user, then leave out those that the block does as well without.

    An idle user's channel is free to mimic the others', which spoils their data too.
    """
    fit_streams = partial(fit_by, find_method("matrix", method))
    fit = fit_streams(received, modulation, np.ones(modulation.streams, dtype=bool))
    while len((present := modulation.only(fit.active)).users) > 1:
        # Such a channel comes out weak, or of too low a rank for its streams.
        sizes = {user: np.linalg.svd(fit.channel[:, rows], compute_uv=False) for user, rows in present.rows.items()}
        weakest = min(sizes[user][len(columns)] for user, columns in present.columns.items())
        if weakest > 0.15 * max(own[0] for own in sizes.values()) and refined.problem(received, fit) is None:
            break
        trials = (fit_streams(received, modulation, fit.active & (modulation.owner != user)) for user in present.users)
        fewer = min(trials, key=lambda trial: trial.cost)
        if fewer.cost > fit.cost + refined.price(fit, modulation):
            break
        fit = fewer
    return fit
