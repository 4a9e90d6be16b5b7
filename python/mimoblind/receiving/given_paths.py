"""A channel that is given as gains, delays and an offset, in the form that the shared path takes."""

import math
from collections.abc import Sequence

import numpy as np

from ..phy.pulses import PULSE_REACH
from .hypothesis import ChannelState
from .window import Window

_SINC_REACH = 8  # columns each side of a path that lies between two


def state_of_paths(
    window: Window,
    slots: int,
    gains: np.ndarray,
    delays: Sequence[float] | np.ndarray,
    offset: float,
    clock_error: float = 0.0,
) -> ChannelState:
    """Return the state of a burst of `slots` from `pulses.shape`, whose carrier has phase 0 at its first sample.

    `gains` (receive antennas, transmit antennas, paths) are in the window's units, and the paths' `delays` in samples
    from its start. `offset` is in cycles per sample, and `clock_error` in ppm.
    """
    step, sps = window.oversampling, window.oversampling * window.decimation
    first, pace = min(delays), 1 / (1 + 1e-6 * clock_error)
    lags, weights = range(1), np.ones((1, 1))
    if len(delays) > 1:
        columns = (np.asarray(delays) - first) / window.decimation
        lags = range(-_SINC_REACH, math.ceil(columns.max()) + _SINC_REACH + 1)
        apart = np.array(lags) - columns[:, None]
        weights = np.sinc(apart) * np.cos(np.pi / 2 * np.clip(apart / _SINC_REACH, -1, 1)) ** 2
    return ChannelState(
        start=first / window.decimation + PULSE_REACH * step * pace,
        phase=2 * np.pi * offset * sps * (PULSE_REACH + np.arange(slots)),
        drift=step * (pace - 1),
        lags=lags,
        taps=(gains @ weights * math.sqrt(sps))[..., None].astype(np.complex64),
    )
