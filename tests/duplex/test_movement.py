"""Reflectors, a remote node that moves, and antennas, as in benchmarks/duplex.py but with fewer packets."""

import runpy
import subprocess
import sys

import numpy as np
import pytest
import scipy.signal

from mimoblind import duplex
from mimoblind.studies.duplex_transmitter import band_limited, leakage
from mimoblind.studies.trials import Traffic, run_trial, score
from support import ROOT, noise, receive

TABLE = runpy.run_path(str(ROOT / "benchmarks" / "duplex.py"))
LINK = duplex.Link()
PREPARED = """
import gc
from numba.core.dispatcher import Dispatcher
from mimoblind import duplex, make_receiver
from mimoblind.studies.trials import Traffic

def loaded():
    return {(str(f), str(s)) for f in gc.get_objects() if type(f).__base__ is Dispatcher for s in f.signatures}

samples = Traffic(duplex.Link(), 14, reflector=35, doppler=600, redraw=False).samples()
stream = duplex.CancellerStream()
stream.prepare()
before = loaded()
assert stream.process(samples[1], samples[0]).size and loaded() == before, loaded() - before
receiver = make_receiver(duplex.Link())
before = loaded()
assert receiver.process(samples) and loaded() == before, loaded() - before
"""


@pytest.mark.parametrize(
    ("table", "name", "packets", "most_lost"),
    [
        ("REFLECTORS", "35 dB, 100 Hz", 40, 0),
        ("REFLECTORS", "7000 Hz", 10, 0),
        ("REFLECTORS", "50 dB", 10, 0),
        ("REFLECTORS", "45 samples late", 10, 0),
        ("REFLECTORS", "two reflectors", 10, 0),
        ("REFLECTORS", "no gaps", 20, 0),
        ("REFLECTORS", "remote 900 samples late", 10, 0),
        ("REFLECTORS", "2x2", 10, 0),
        ("REFLECTORS", "remote at 100 Hz, leakage", 40, 2),
        ("MOVEMENT", "100 Hz Doppler", 60, 0),
        ("MOVEMENT", "300 Hz Doppler", 60, 3),
        ("MOVEMENT", "100 Hz, 1500 bytes", 6, 0),
        ("MOVEMENT", "300 Hz, 2x2", 10, 0),
        ("MOVEMENT", "linewidth 100 Hz", 20, 0),
        ("MOVEMENT", "drift 1e+06 Hz/s", 10, 0),
        ("MOVEMENT", "spread 4 samples", 20, 0),
    ],
)
def test_packets_arrive(table, name, packets, most_lost):
    keys, channel = TABLE[table][name]
    tally = run_trial(LINK.replace(**keys), packets, **channel)
    assert tally.lost <= most_lost and not tally.wrong


def test_packets_arrive_through_gnu_radios_channel_blocks():
    assert TABLE["in_tree_trial"](20).lost == 0


def test_a_reflector_that_speeds_up_is_cancelled_while_the_node_sends_a_foreign_waveform():
    traffic = Traffic(LINK, 10, silent=0, fading="none", path_powers=(0,))
    remote = traffic.samples()[0] / np.sqrt(traffic.channel.noise_var)
    own, seconds = band_limited(len(remote), 0.8), np.arange(len(remote)) / 1e6
    radiated = own * (1 - 0.02 * np.abs(own) ** 2) + 0.03 * own.conj()
    reflector = 56 * np.roll(radiated, 9) * np.exp(2j * np.pi * (-200 + 1e4 * seconds) * seconds)
    heard = scipy.signal.lfilter([0, 0, 0, 290, 130j], 1, radiated) + reflector + remote
    packets = receive(LINK, np.array([heard, own]))
    assert score(traffic, packets).lost == 0 and np.median([each.links[0].snr_db for each in packets]) > 20


def test_a_subspace_link_survives_a_reflector():
    assert run_trial(LINK.replace(method="subspace"), 1, reflector=35).lost == 0


def test_a_reflector_alone_gives_no_packet():
    assert run_trial(LINK, 30, silent=1, reflector=35).packets == []


def test_cuts_change_nothing_where_everything_moves():
    samples = Traffic(LINK, 6, reflector=35, doppler=300, tx_leakage=-25).samples()
    packets = receive(LINK, samples)
    assert len(packets) == 6 and receive(LINK, samples, [1, 1500, 2900, 9001]) == packets


def test_movement_needs_no_loop_that_was_not_prepared():
    subprocess.run([sys.executable, "-c", PREPARED], check=True)


def test_antennas_help_and_bring_no_false_detections():
    lost = [run_trial(LINK.replace(receive_antennas=n), 60, snr=2, powers=(48, 0)).lost for n in (1, 2, 4)]
    assert lost[0] > 3 * lost[1] > 0 == lost[2]
    link = LINK.replace(receive_antennas=4)
    traffic, receiver = Traffic(link, 60), duplex.Receiver(link)
    packets = receiver.process(traffic.samples()) + receiver.flush()
    assert score(traffic, packets).lost == 0 and receiver.counts.detections == 60


@pytest.mark.parametrize("channel", ["35 dB, 1 Hz", "35 dB, 100 Hz", "35 dB, 100 Hz, no gaps"])
def test_the_stream_follows_a_reflector_between_fits(channel):
    traffic = Traffic(LINK, 40, silent=1, redraw=False, **TABLE["STREAMS"][channel])
    received, sent = np.vsplit(traffic.samples(), 2)
    fixed, followed = (TABLE["rise_db"](sent, received, traffic.channel.noise_var, interval=n) for n in (0, 10**6))
    assert fixed > 20 and followed < 0.5


def test_the_stream_follows_a_whole_echo_that_turns_without_another_fit():
    sent, blocks = band_limited(1 << 16, 0.5), []
    stream = duplex.CancellerStream(on_block=blocks.append)
    stream.process(sent, leakage(sent) * np.exp(2j * np.pi * 1e-6 * np.arange(len(sent))))
    stream.flush()
    assert stream.fits == 1 and min(block.cancellation_db for block in blocks) > 45


@pytest.mark.parametrize("model", ["linear", "widely_linear"])
def test_distortion_that_the_model_lacks_does_not_pass_for_drift(model):
    sent = band_limited(1 << 16, 0.5)
    fixed, followed = (
        duplex.CancellerStream(duplex.Canceller(model), interval=n).process(sent, leakage(sent)) for n in (0, 10**6)
    )
    assert fixed.size and np.array_equal(fixed, followed)


def test_following_spares_the_remote_signal_and_does_not_depend_on_cuts():
    random = np.random.default_rng(0)
    sent, remote = noise(random, 2, 20_000), 10 * noise(random, 2, 20_000)
    turning = np.exp(2j * np.pi * 2e-4 * np.arange(20_000))
    received = 300 * noise(random, 2, 2) @ sent + 40 * noise(random, 2, 2) @ np.roll(sent, 3, 1) * turning + remote

    def residual(cuts):
        stream = duplex.CancellerStream(duplex.Canceller("linear"), 2, 2, training=6000)
        pieces = [
            stream.process(*piece) for piece in zip(np.hsplit(sent, cuts), np.hsplit(received, cuts), strict=True)
        ]
        return np.hstack([*pieces, stream.flush()])

    whole = residual([])
    assert np.var((whole - remote)[:, 50:-50]) < 0.02 * np.var(remote)
    assert residual([1, 5999, 13_007]) == pytest.approx(whole, abs=1e-9)
