"""The estimator under a link's keys, for the paper's receivers and the stage blocks."""

from typing import Any

import numpy as np

from ..errors import InputError
from ..phy.given_constellations import GivenConstellation, blind_constellation
from .estimator import EVD_METHODS, Estimate, estimate
from .settings import MulticellLink
from .subspace import signal_subspace
from .transmitter import cell_training


def checked_constellation(link: MulticellLink, constellation: Any) -> GivenConstellation:
    """Return the users' constellation, which is the link's if None, refusing one that the link does not suit."""
    usual = blind_constellation(link.modulation)
    given = usual if constellation is None else blind_constellation(constellation)
    rotations = given.shape.symmetry
    if link.training_symbols < link.transmitters and rotations > usual.shape.symmetry:
        raise InputError(
            f"{link.training_symbols} training symbols made for {link.modulation} cannot name {link.transmitters} "
            "users of this constellation. Raise training_length, or give the link a modulation like it."
        )
    return given


def estimate_burst(link: MulticellLink, burst: np.ndarray, constellation: Any = None) -> Estimate:
    """Estimate from `burst` (antennas, symbols), which begins with the cell's training, by the link's method."""
    known = link.training_symbols
    if burst.shape[1] <= known:
        raise InputError(f"a burst of {burst.shape[1]} symbols is no longer than the training, which has {known}.")
    gains = noise_var = None
    if link.method in EVD_METHODS or (link.home_snrs and not link.estimator.is_built_in):
        noise_var = signal_subspace(burst[:, known:].astype(complex)).noise_var
        home, others = link.home_snrs or (0,) * link.transmitters, link.other_snrs
        gains = [noise_var * 10 ** (snr / 10) for snr in home], [noise_var * 10 ** (snr / 10) for snr in others]
    return estimate(
        burst[:, known:],
        burst[:, :known],
        cell_training(link),
        constellation=link.modulation if constellation is None else constellation,
        noise_var=noise_var,
        gains=gains,
        max_offset=link.max_frequency_offset / link.symbol_rate,
        method=link.method,
        rule=link.rule,
        detector=link.detector,
    )
