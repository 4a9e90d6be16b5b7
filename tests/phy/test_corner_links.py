"""Links at the corners of their keys deliver."""

import random

import numpy as np
import pytest

from mimoblind import InputError, make_link
from mimoblind.phy import pulses
from mimoblind.receiving.timing import matched_filter
from mimoblind.studies.trials import run_trial
from support import mimoblind, noise, write_link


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
        ("correlative", {"transmitters": 8, "receive_antennas": 6}, 4, 40, 1),
    ],
)
def test_a_corner_link_delivers(scheme, keys, slots, snr, most_lost):
    tally = run_trial(make_link(scheme, **keys), slots, snr=snr, seed=4)
    assert tally.lost <= most_lost and not tally.wrong


def test_short_bursts_from_users_that_fill_the_array_get_a_caution():
    assert "Raise packet_size" in make_link("multicell", transmitters=8, packet_size=1).caution()
    assert not make_link("multicell", transmitters=8).caution()


SHARED_CORNERS = {
    "samples_per_symbol": (2, 3, 32),
    "rolloff": (0.2, 1.0),
    "packet_size": (1, 300),
    "fec": ("none", "ldpc"),
    "code_rate": ("1/3", "5/6"),
    "modulation": ("bpsk", "8psk", "16qam", "64qam"),
    "sample_rate": (250e3, 20e6),
    "front_end": (False,),
}
CORNERS = {
    "cooperative": {"transmitters": (1, 3, 4, 8), "receive_antennas": (1, 8), "training_length": (31, 511),
                    "max_delay": (0, 8), "max_frequency_offset": (0, 60e3), "linewidth": (0, 1e4)},
    "correlative": {"transmitters": (1, 3, 5), "receive_antennas": (1, 4, 16), "lag": (8, 64), "delay_spread": (0, 6),
                    "max_delay": (0, 64), "max_frequency_offset": (0, 5e3)},
    "matrix": {"transmitters": (2, 4), "transmit_antennas": (3, 4), "receive_antennas": (3, 8, 16), "streams": (2,),
               "max_frequency_offset": (0, 50e3)},
    "multicell": {"transmitters": (1, 8), "receive_antennas": (2, 32), "cell": (15,), "training_length": (1, 4),
                  "max_delay": (0, 64), "max_frequency_offset": (0, 6e3)},
}  # fmt: skip


@pytest.mark.parametrize("scheme", CORNERS)
def test_links_with_several_keys_at_their_corners_deliver_or_say_why_not(scheme):
    corners, dice, lossy, tried = SHARED_CORNERS | CORNERS[scheme], random.Random(0), [], 0
    while tried < 12:
        keys = {key: dice.choice(corners[key]) for key in dice.sample(list(corners), 4)}
        keys |= {"fec": "ldpc"} if "code_rate" in keys else {}
        try:
            link = make_link(scheme, **keys)
        except InputError:
            continue
        if not link.caution():
            tried, tally = tried + 1, run_trial(link, 2, snr=40, seed=tried)
            lossy += [keys] * bool(tally.lost or tally.wrong)
    assert not lossy


@pytest.mark.parametrize(
    ("scheme", "keys", "cause"),
    [
        ("multicell", {"receive_antennas": 1}, "outnumber"),
        ("multicell", {"method": "evd"}, "by their powers"),
        ("correlative", {"method": "closed_form", "fec": "none"}, "needs a code"),
        ("duplex", {"modulation": "16qam", "precoder": "real", "fec": "none"}, "one weak carrier"),
    ],
)
def test_a_link_that_loses_packets_at_any_snr_says_why(scheme, keys, cause, tmp_path):
    link = make_link(scheme, **keys)
    assert run_trial(link, 6, snr=40).lost and make_link(scheme).caution() is None
    files = [tmp_path / f"{antenna}.cf32" for antenna in range(link.receiver_inputs)]
    for file, row in zip(files, noise(np.random.default_rng(0), len(files), 5000), strict=True):
        row.astype(np.complex64).tofile(file)
    if link.own_antennas:
        files.insert(-1, "--own")
    assert cause in " ".join(mimoblind("rx", write_link(tmp_path, link), *files).stderr.split())
