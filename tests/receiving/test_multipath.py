"""Whole links in multipath and on the move, in the conditions of benchmarks/multipath.py but with fewer packets."""

import runpy

import numpy as np
import pytest

from mimoblind import make_link
from mimoblind.phy.constellations import constellation
from mimoblind.studies.trials import Traffic, run_trial
from support import ROOT, extra, receive

TABLE = runpy.run_path(str(ROOT / "benchmarks" / "multipath.py"))
HARD = ["spread_2", "doppler_100", "linewidth_100", "everything"]
# The rows, the packets in each, and the share of them all that may be lost
CASES = {
    "cooperative": ([*HARD, "doppler_300"], 30, 0.02),
    "correlative": (HARD, 20, 0.05),
    "matrix": (HARD, 20, 0.05),
    "multicell": ([*HARD, "doppler_300"], 12, 0.05),
    "single": (["spread_0.5", "spread_1", "spread_2"], 50, 0.02),
}
SINGLE_CARRIER = ["cooperative", "correlative", "matrix", "multicell"]


def outcomes(name, rows, packets, traffic=Traffic):
    scheme, keys, snr = TABLE["LINKS"][name]
    link, conditions = make_link(scheme, **keys), TABLE["CONDITIONS"]
    return np.array([TABLE["measure"](link, packets, traffic, 100, snr=snr, **conditions[row])[:3] for row in rows]).T


@pytest.mark.parametrize("name", CASES)
def test_few_packets_are_lost(name):
    rows, packets, share = CASES[name]
    sent, lost, wrong = outcomes(name, rows, packets)
    assert lost.sum() <= share * sent.sum() and lost.max() <= 2 and not wrong.any()


@pytest.mark.parametrize("name", SINGLE_CARRIER)
def test_few_packets_are_lost_in_the_fading_of_gnu_radio(name):
    sent, lost, wrong = outcomes(name, ["spread_2", "doppler_100"], 12, TABLE["GnuRadioTraffic"])
    assert sent.sum() == 24 and lost.sum() <= 1 and not wrong.any()


def test_echoes_are_diversity():
    link = make_link("cooperative", transmitters=1, receive_antennas=1, sounding=False)
    flat, spread = (run_trial(link, 80, snr=8, delay_spread=symbols).lost for symbols in (0, 1))
    assert flat >= 12 and spread <= flat / 2


@pytest.mark.parametrize(
    ("keys", "channel"),
    [
        ({"transmitters": 4}, {"profile": "tdl-c", "delay_spread": 1, "doppler": 50}),
        ({"modulation": "16qam"}, {"snr": 22, "delay_spread": 1, "doppler": 50}),
        ({"fec": "none"}, {"snr": 25, "delay_spread": 1}),
        ({"packet_size": 1}, {"delay_spread": 2}),
        ({"packet_size": 600}, {"delay_spread": 0.5, "doppler": 50, "max_clock_error": 20}),
        ({"max_frequency_offset": 100e3}, {"delay_spread": 1}),
        ({}, {"delay_spread": 2, "doppler": 300}),
        ({}, {"carrier_drift": [2e5, -1e5]}),
    ],
)
def test_other_cooperative_links_deliver(keys, channel):
    tally = run_trial(make_link("cooperative", **keys), 4, **{"snr": 15, **channel})
    assert tally.lost == 0 and not tally.wrong


@pytest.mark.parametrize("scheme", SINGLE_CARRIER)
def test_the_packets_do_not_depend_on_how_the_stream_is_cut(scheme):
    link = make_link(scheme)
    samples = Traffic(link, 2, snr=22, delay_spread=1, doppler=50, tx_leakage=-20, dc=0.1).samples()
    packets = receive(link, samples)
    assert sum(packet.crc_ok for packet in packets) == 2 * len(link.senders)
    assert receive(link, samples, np.random.default_rng(0).integers(0, samples.shape[1], 30)) == packets


@pytest.mark.parametrize("scheme", SINGLE_CARRIER)
def test_a_channel_far_too_fast_gives_no_wrong_packet(scheme):
    tally = run_trial(make_link(scheme), 2, delay_spread=8, doppler=10e3)
    assert tally.delivered == 0 and not tally.wrong


@pytest.mark.parametrize("scheme", SINGLE_CARRIER)
@pytest.mark.parametrize("fault", ["tone", "dead antenna", extra("silence"), "cut short"])
def test_a_fault_within_the_burst_stops_nothing(scheme, fault):
    link = make_link(scheme, front_end=False)
    traffic = Traffic(link, 2, delay_spread=1, doppler=100, tone=[30] * (fault == "tone"))
    samples = traffic.samples()
    samples[0] *= fault != "dead antenna"
    samples[:, 2200:4200] *= fault != "silence"
    packets = receive(link, samples[:, :3000] if fault == "cut short" else samples)
    assert all(traffic.is_correct(packet) for packet in packets if packet.crc_ok)


@pytest.mark.parametrize("fec", ["conv", "none"])
def test_strong_symbols_have_no_strays(fec):
    tally = run_trial(make_link("cooperative", fec=fec), 100, snr=30, combined=True)
    points = constellation("qpsk").points
    spacing = np.sort(np.abs(points - points[0]))[1]
    farthest = max(np.abs(packet.symbols[:, None] - points).min(axis=1).max() for packet in tally.packets)
    assert tally.lost == 0 and farthest < 0.3 * spacing
