"""When the data can be told from the channel: the paper's conditions, and a numerical test of a set of matrices."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from ..channel.hardware import complex_noise
from ..errors import InputError
from .modulation import Modulation
from .separation import curvature, mmse_symbols

MAX_GAINS = 1024  # receive times transmit antennas
MAX_WORK = 1 << 26  # symbols of a block, times the squares of both antenna counts added


class NotIdentifiable(InputError):
    """The data cannot be told from the channel. The message gives the condition."""


def check_counts(users: Mapping[int, tuple[int, int]], rank: int, length: int) -> None:
    """Refuse `users`, each (antennas, streams), if no matrices of `length` could serve a channel of this rank."""
    antennas, streams = (sum(counts) for counts in zip(*users.values(), strict=True))
    for user, (own_antennas, own_streams) in users.items():
        if own_streams >= own_antennas:
            raise NotIdentifiable(
                f"user {user} has {own_streams} stream(s) on {own_antennas} transmit antenna(s), which is not "
                "identifiable: each user needs streams <= rank(H_u) - 1. "
                f"Give it at least {own_streams + 1} transmit antennas, or fewer streams."
            )
    if streams >= rank:
        raise NotIdentifiable(
            f"{streams} stream(s) in all on a channel of rank at most {rank} are not identifiable: the link needs "
            f"streams <= rank(H) - 1. Use at least {streams + 1} receive antennas, or fewer streams."
        )
    rank = min(rank, antennas)
    least = -(-(rank * antennas - len(users)) // (rank - streams))
    if length < least:
        raise NotIdentifiable(
            f"a block of {length} symbol(s) is not identifiable: it needs length * (rank(H) - streams) >= "
            f"rank(H) * transmit antennas - users. Use at least {least} symbols."
        )


def check_set(modulation: Modulation, rank: int) -> None:
    """Refuse a set of matrices that is not admissible on channels of this rank."""
    if not isinstance(rank, int | np.integer) or rank < 1:
        raise InputError(f"rank = {rank!r} is not allowed. Use a whole number of at least 1.")
    transmit = modulation.antennas
    if rank * transmit > MAX_GAINS or modulation.length * (rank**2 + transmit**2) > MAX_WORK:
        raise InputError(
            f"{rank} x {transmit} antennas over {modulation.length} symbols are too many. Keep receive * transmit "
            f"antennas within {MAX_GAINS}, and symbols * (receive^2 + transmit^2) within {MAX_WORK}."
        )
    sizes = {user: (len(modulation.rows[user]), len(modulation.columns[user])) for user in modulation.users}
    check_counts(sizes, rank, modulation.length)
    if _free_directions(modulation, rank) > len(modulation.users):
        raise NotIdentifiable(
            "the matrices are not admissible: other data through another channel would look the same, so they are "
            "not identifiable. Their columns must be independent and vary from symbol to symbol, as those of "
            "matrix.modulation_matrices do."
        )


def is_admissible(matrices: ArrayLike, owner: ArrayLike | None = None, rank: int | None = None) -> bool:
    """Return whether `matrices` (time, all transmit antennas, streams) fix the data up to one factor per user.

    `rank` is that of the channel, by default the least allowed: one more than the streams. The test is local:
    at a random channel and random data, no small change but those factors leaves the received block as it is.
    """
    modulation = Modulation.checked(matrices, owner)
    rank = modulation.streams + 1 if rank is None else rank
    try:
        check_set(modulation, rank)
    except NotIdentifiable:
        return False
    return True


def _free_directions(modulation: Modulation, rank: int) -> int:
    """Count the changes of a random channel that the data could make up for."""
    random = np.random.default_rng(0)
    sizes = np.abs(modulation.matrices).max(axis=(0, 2))
    scaled = Modulation(modulation.matrices[modulation.used] / sizes[:, None], modulation.owner)
    channel = complex_noise(random, (min(rank, scaled.antennas), scaled.antennas))
    sent = scaled.precode(complex_noise(random, (scaled.streams, scaled.length)))
    separation = mmse_symbols(channel @ sent, scaled.through(channel), 1e-13)
    if np.median(separation.error_var, axis=1).max() > 1e-3:  # two streams arrive as one
        return channel.size
    values = np.linalg.eigvalsh(curvature(separation, sent))
    return int(np.sum(values < 1e-9 * np.vdot(sent, sent).real))
