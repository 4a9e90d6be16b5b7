"""What a correlative method is given, and how a plug-in's channels become users."""

from dataclasses import dataclass

import numpy as np

from ..phy.arrays import excerpt
from ..phy.constellations import Constellation
from ..plugins.estimates import CheckedEstimate, checked_estimate
from ..plugins.registry import Method
from ..receiving.window import Window
from .model import Model
from .user_signal import UserSignal

_MOST_ROWS = 512  # of the equaliser
_MODEL_ERROR = 1e-2  # of the received power, which the equaliser allows for beside the noise


@dataclass(frozen=True, eq=False)
class Observation:
    """What a correlative method is given: a stretch in which all users send, with one column per symbol.

        received[:, n] = sum over p and l of channel[p, :, l] coloured[p, n - l] + noise

    `coloured[p]` is user p's symbols through `colour`, turned by its carrier. A method returns
    `ChannelEstimate(channel)`, shaped (users, outputs, any number of taps), with zeros for a user that it did not
    find. Each user's phase and delay may be wrong. The receiver recovers the carriers from the separated symbols.

    Attributes:
        received: (outputs, time), at about unit power. On a link, row 2 m + j is antenna m at half-symbol j.
        users: how many there may be.
        lag: of the correlative filter, in symbols.
        taps: the longest channel, in symbols.
        alphabet: the constellation of the white symbols.
        max_offset: the largest offset either way, in cycles per symbol.
        noise_var: per output, from the smallest eigenvalues.
    """

    received: np.ndarray
    users: int
    lag: int
    taps: int
    alphabet: Constellation
    max_offset: float
    noise_var: float


def run_plugin(method: Method, received: np.ndarray, model: Model, noise_var: float) -> CheckedEstimate | None:
    """Return a plug-in's estimate from `received` (outputs, time)."""
    block = Observation(received, model.users, model.lag, model.taps, model.alphabet, model.max_offset, noise_var)
    shape = {"users": model.users, "outputs": len(received), "taps": None}
    return checked_estimate(method, method(block), shape, model.users)


def equalised_users(window: Window, model: Model, channel: np.ndarray, noise_var: float) -> list[UserSignal]:
    """Separate the users of `channel` (users, outputs, taps) by a linear MMSE equaliser, and recover their carriers.

    Symbol i of a user is the one whose strongest tap reaches symbol i of the window.
    """
    received = window.by_symbol(window.samples)
    (users, outputs, taps), time = channel.shape, received.shape[1]
    reach = max(min(taps, _MOST_ROWS // outputs) // 2, 0)  # symbols each side
    shifts = np.arange(-reach, reach + 1)
    peaks = np.sum(np.abs(channel) ** 2, axis=1).argmax(axis=1)
    stacked = np.vstack([excerpt(received, int(shift), time) for shift in shifts])

    def responses(user: int, first_taps: np.ndarray) -> np.ndarray:
        """How the symbols that meet the middle column with these taps appear in `stacked`: (rows, symbols)."""
        padded = np.pad(channel[user], ((0, 0), (2 * reach, 2 * reach)))
        return padded[:, shifts[:, None] + first_taps + 2 * reach].swapaxes(0, 1).reshape(len(stacked), -1)

    every = np.hstack([responses(user, np.arange(-reach, taps + reach)) for user in range(users)])
    covariance = every @ every.conj().T
    covariance += (noise_var + _MODEL_ERROR * covariance.diagonal().real.mean()) * np.eye(len(stacked))
    found = []
    for user in map(int, np.flatnonzero(channel.any(axis=(1, 2)))):
        estimate = np.linalg.solve(covariance, responses(user, peaks[[user]])[:, 0]).conj() @ stacked
        found.append(UserSignal.synchronised(window, model, estimate, 0, user))
        found[-1].settle(estimate)
    return found
