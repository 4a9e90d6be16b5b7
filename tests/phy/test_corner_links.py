"""Links at the corners of their keys deliver."""

import numpy as np
import pytest

from mimoblind import make_link
from mimoblind.phy import pulses
from mimoblind.receiving.timing import matched_filter
from mimoblind.studies.trials import run_trial
from support import noise


@pytest.mark.parametrize("start", [-0.5, 0.5])
def test_the_matched_filter_keeps_a_main_tap_whose_neighbours_are_zero(start):
    samples = noise(np.random.default_rng(0), 1, 200)
    time = (np.arange(200) - start) / 2 - pulses.PULSE_REACH - np.arange(20, 60)[:, None]
    expected = pulses.root_raised_cosine(time, 1.0) @ samples[0] / 2
    assert matched_filter(samples, 2, 1.0, start, 60)[0, 20:] == pytest.approx(expected, abs=0.01)


@pytest.mark.parametrize(
    ("scheme", "keys", "slots", "snr", "most_lost"),
    [
        ("matrix", {"samples_per_symbol": 2, "rolloff": 1.0}, 20, 30, 0),
        ("duplex", {"receive_antennas": 4}, 80, 30, 0),
        ("correlative", {"transmitters": 8, "receive_antennas": 6}, 4, 40, 8),
    ],
)
def test_a_corner_link_delivers(scheme, keys, slots, snr, most_lost):
    tally = run_trial(make_link(scheme, **keys), slots, snr=snr, seed=4)
    assert tally.lost <= most_lost and not tally.wrong
