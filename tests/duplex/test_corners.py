"""Every link that is accepted delivers at high SNR. benchmarks/duplex.py tries more of them."""

import runpy

import numpy as np
import pytest

from mimoblind import duplex
from mimoblind.studies.trials import run_trial
from support import ROOT

TABLE = runpy.run_path(str(ROOT / "benchmarks" / "duplex.py"))
LINKS = [*TABLE["corner_links"](40), *TABLE["corner_links"](4, method="subspace", subcarriers=64, prefix=4)]
HIGH = {"snr": 45, "powers": (5, 0), "tx_distortion": (-30, -300), "tx_iq_gain": (0.4, 0), "tx_iq_phase": (2.5, 0)}


@pytest.mark.parametrize("index", range(len(LINKS)))
def test_a_corner_link_delivers(index):
    tally = TABLE["corner_trial"](LINKS[index], 2, index)
    assert (tally.lost, tally.wrong) == (0, 0), repr(LINKS[index])


def test_a_bursts_last_symbol_does_not_pass_for_a_pilot():
    link = duplex.Link(prefix=16, modulation="8psk", packet_size=1500, fec="none", max_frequency_offset=0)
    assert run_trial(link, 3, seed=648, **HIGH).lost == 0


def test_a_carrier_that_the_offset_puts_at_dc_is_not_taken_for_dc():
    link = duplex.Link(modulation="16qam", fec="none", max_frequency_offset=20e3)
    tally = run_trial(link, 20, offsets=(0, 1e6 / 64), fading="none", path_powers=(0,), **HIGH)
    assert tally.lost == 0 and np.median([packet.links[0].snr_db for packet in tally.packets]) > 40


def test_a_burst_too_short_for_the_subspace_still_arrives():
    link = duplex.Link(method="subspace", receive_antennas=4, modulation="bpsk", node=1, min_symbols=106)
    assert run_trial(link.replace(max_frequency_offset=0), 2, snr=35, powers=(15, 0), seed=683).lost == 0
