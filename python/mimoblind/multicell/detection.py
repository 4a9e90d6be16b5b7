"""Linear detectors for a known or estimated channel."""

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from ..phy.arrays import complex_rows
from ..settings import one_of

DETECTORS = ("zf", "mmse", "mrc")


def detector_beams(channel: np.ndarray, detector: str, noise_var: float) -> np.ndarray:
    """Return beams (users, antennas) for `channel` (antennas, users), each with a gain of 1 for its own user."""
    if detector == "zf":
        beams = np.linalg.pinv(channel, 1e-10)
    elif detector == "mmse":
        gram = channel.conj().T @ channel
        load = noise_var + 1e-12 * np.trace(gram).real + 1e-300
        beams = np.linalg.solve(gram + load * np.eye(len(gram)), channel.conj().T)
    else:
        beams = channel.conj().T
    gain = np.sum(beams * channel.T, axis=1, keepdims=True).real
    return beams / np.where(gain > 0, gain, 1)


def detect(received: ArrayLike, channel: ArrayLike, detector: str = "zf", noise_var: float = 0.0) -> np.ndarray:
    """Return each user's unbiased, unsliced symbols (users, time) from `received` (antennas, time).

    `channel` is (antennas, users). `detector` is zf (zero forcing), mmse or mrc (maximum-ratio combining).
    Only mmse uses `noise_var`, the power per antenna of all that the channel leaves out.
    """
    received, channel = complex_rows("received", received), complex_rows("channel", channel, "(antennas, users)")
    one_of("detector", detector, DETECTORS)
    if len(channel) != len(received):
        raise InputError(f"channel has {len(channel)} antennas and received {len(received)}. Give one row per antenna.")
    if not 0 <= noise_var < np.inf:
        raise InputError(f"noise_var = {noise_var!r} is not allowed. Use a power of 0 or more.")
    return detector_beams(channel, detector, noise_var) @ received
