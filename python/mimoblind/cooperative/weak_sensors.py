"""Sensors that were too weak to be detected by their training.

Once the packet's symbols are known, or mostly so, the whole burst serves as their training: twenty times as long.
"""

import math
from dataclasses import replace

import numpy as np

from ..receiving.channel_fit import fit_channel
from ..receiving.effort import is_overdue
from ..receiving.hypothesis import ChannelState, Hypothesis
from ..receiving.joint import decode_jointly
from ..receiving.path_search import find_paths
from ..receiving.window import Window
from .acquisition import Arrival
from .frames import Part
from .hypotheses import sensor_spreading
from .settings import CooperativeLink

_PRESENT = 20.0  # score of `find_paths` from which a sensor counts as heard
_DETECTABLE = 25.0  # SNR over the whole training and all antennas, below which the estimator may miss a sensor
_LEAST_SHARE = 0.02  # of the power heard; less is not worth a search


def may_hide_sensors(link: CooperativeLink, arrival: Arrival) -> bool:
    """Say whether the sensors that the training missed could hold a share of the power that matters."""
    missing, found = link.transmitters - len(arrival.heard), arrival.estimate
    if not missing:
        return False
    heard = link.samples_per_symbol * np.sum(np.abs(found.channel[:, found.detected].T) ** 2 / found.noise_var)
    return bool(missing * _DETECTABLE / link.training_length > _LEAST_SHARE * heard)


def with_weak_sensors(link: CooperativeLink, window: Window, heard: list[Hypothesis], part: Part) -> list[Hypothesis]:
    """Return those `heard` and any others that their decoder's symbols reveal. Until the CRC holds, each round of
    the search is followed by the turbo loop."""
    while found := _weak_sensors(link, window, heard, part):
        heard = heard + found
        if decode_jointly(window, heard):
            break
    return heard


def _weak_sensors(link: CooperativeLink, window: Window, heard: list[Hypothesis], part: Part) -> list[Hypothesis]:
    missing = sorted(set(range(link.transmitters)) - {sensor.transmitter for sensor in heard})
    if not missing or is_overdue():
        return []
    fit, max_cfo = fit_channel(window, heard), link.max_frequency_offset / link.symbol_rate
    start = ChannelState(float(np.mean([each.state.start + np.mean(each.state.lags) for each in heard])), np.zeros(1))

    def search(k: int, symbols: float) -> tuple[float, Hypothesis]:
        sensor = Hypothesis(k, start, sensor_spreading(link, part, k), heard[0].decoder)
        reach = math.ceil(symbols * window.oversampling)
        paths = find_paths(window, fit.white_residual, sensor, range(-reach, reach + 1), max_cfo)
        return paths.score, replace(sensor, state=paths.state)

    reach = 2 * link.max_delay + 1
    found = [each for each in (search(k, reach) for k in missing) if each[0] > _PRESENT]
    if not found or heard[0].decoder.message is None:  # to the decoder, a sensor too many costs little
        return [sensor for _, sensor in found]
    # A sensor's column of the code, a few slots late, is partly another's. So what the fit has missed of the echoes
    # and movement of those heard would pass for a further sensor, though it fits their own columns better.
    missed = max(search(each.transmitter, reach + link.space_time_code.slots)[0] for each in heard)
    return [sensor for score, sensor in found if score > missed]
