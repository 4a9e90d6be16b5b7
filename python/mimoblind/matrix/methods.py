"""The methods of a matrix link as they are registered: what one is given, and how its channel becomes symbols."""

from dataclasses import dataclass

import numpy as np

from ..plugins.estimates import checked_estimate
from ..plugins.registry import Method
from . import refined
from .alternating import paper_fit
from .modulation import Modulation
from .separation import mmse_symbols

_RIDGE = 0.05  # the noise that is assumed until the channel has its scale


@dataclass(frozen=True, eq=False)
class Observation:
    """What a matrix method is given: one block, with one column per symbol.

        received[:, n] = channel @ matrices[n] @ symbols[:, n] + noise

    A method returns `ChannelEstimate(channel)`, shaped (antennas, all transmit antennas). Each user's columns may be
    off by one complex factor. The receiver recovers each user's carrier from the separated symbols.

    Attributes:
        received: (antennas, time), of unit mean power. Beside users of another timing, the antennas are whitened.
        matrices: (time, all transmit antennas, streams), for the streams that were heard.
        owner: (streams,) each stream's user.
    """

    received: np.ndarray
    matrices: np.ndarray
    owner: np.ndarray

    def _modulation(self) -> tuple[Modulation, np.ndarray]:
        return Modulation(self.matrices.transpose(1, 2, 0), self.owner), np.ones(len(self.owner), dtype=bool)


def by_gauss_newton(block: Observation) -> refined.Fit:
    """The default method's best fit."""
    *_, best = refined.fits(block.received, *block._modulation())
    return best


def by_alternating(block: Observation) -> refined.Fit:
    """The paper's algorithm."""
    return paper_fit(block.received, *block._modulation())


def fit_by(method: Method, received: np.ndarray, whole: Modulation, active: np.ndarray) -> refined.Fit:
    """Run a method on the `active` streams of `received` (antennas, time), which has unit mean power."""
    modulation = whole.only(active)
    found = method(Observation(received, modulation.matrices.transpose(2, 0, 1), modulation.owner))
    if method.is_built_in:
        streams = active.copy()
        streams[active] = found.active
        return found._replace(active=streams)
    shape: dict[str, int | None] = {"antennas": len(received), "transmit antennas": whole.antennas}
    given = checked_estimate(method, found, shape, len(modulation.users))
    channel = np.zeros((len(received), whole.antennas), complex) if given is None else given.channel * modulation.used
    noise_var = _RIDGE
    for rows in modulation.rows.values():
        channel[:, rows] *= np.sqrt(len(received) / len(modulation.users)) / (np.linalg.norm(channel[:, rows]) or 1)
    for _ in range(3):  # scale each user so that its symbols have unit power
        separation = mmse_symbols(received, modulation.through(channel), noise_var)
        power = np.mean(np.abs(separation.symbols) ** 2, axis=1) / np.mean(1 - separation.error_var + 1e-12, axis=1)
        for user, rows in modulation.rows.items():
            channel[:, rows] *= np.sqrt(power[modulation.columns[user]].mean())
        noise_var = max(refined.unexplained(received, whole, active, channel, noise_var), 1e-9)
    return refined.evaluate(received, whole, active, channel, noise_var)._replace(settled=True)
