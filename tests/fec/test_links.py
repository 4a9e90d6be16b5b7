"""LDPC and 64QAM in every scheme."""

import numpy as np
import pytest

from mimoblind import InputError, load_link, make_link
from mimoblind.recordings import open_recording
from mimoblind.schemes import SCHEMES
from mimoblind.studies.trials import Traffic, run_trial
from support import ROOT, receive


@pytest.mark.parametrize("scheme", SCHEMES)
def test_every_scheme_delivers_at_every_rate_and_at_the_ends_of_the_packet_sizes(scheme):
    shortest = 16 if scheme == "multicell" else 1
    for rate, size in [("1/3", shortest), ("1/2", 128), ("2/3", 1500), ("3/4", 37), ("5/6", shortest)]:
        tally = run_trial(make_link(scheme, fec="ldpc", code_rate=rate, packet_size=size), 2, snr=30, seed=2)
        assert not tally.lost and not tally.wrong, rate


@pytest.mark.parametrize("scheme", ["cooperative", "matrix", "multicell", "duplex"])
def test_64qam_delivers(scheme):
    assert not run_trial(make_link(scheme, fec="ldpc", code_rate="2/3", modulation="64qam"), 6, snr=30).lost


@pytest.mark.parametrize(
    ("scheme", "channel"),
    [
        ("matrix", {"snr": -0.5, "gains": [[1, 1], [1, -1]]}),
        ("multicell", {"snr": -7, "gains": np.exp(0.25j * np.pi * np.outer(range(8), range(3)))}),
        ("duplex", {"snr": 1.2, "fading": "none", "path_powers": (0,)}),
    ],
)
def test_ldpc_delivers_where_the_convolutional_code_fails(scheme, channel):
    slots = 6 if scheme == "multicell" else 25
    conv, ldpc = (run_trial(make_link(scheme, fec=fec, sounding=False), slots, **channel) for fec in ("conv", "ldpc"))
    assert ldpc.loss_rate <= 0.08 and conv.loss_rate >= 0.16


@pytest.mark.parametrize("scheme", ["cooperative", "matrix", "correlative"])
def test_the_turbo_loop_takes_ldpc_through_multipath(scheme):
    assert not run_trial(make_link(scheme, fec="ldpc", sounding=False), 5, snr=20, delay_spread=2).lost


def test_a_rate_without_ldpc_and_64qam_where_it_cannot_work_are_refused():
    with pytest.raises(InputError, match='needs fec = "ldpc"'):
        make_link("cooperative", code_rate="3/4")
    with pytest.raises(InputError, match="1/3, 1/2, 2/3, 3/4, 5/6"):
        make_link("cooperative", fec="ldpc", code_rate=0.5)
    with pytest.raises(InputError, match="bpsk, qpsk"):
        make_link("correlative", modulation="64qam")


def test_the_wrong_code_gives_no_payload():
    link = make_link("cooperative", fec="ldpc")
    packets = receive(link.replace(fec="conv"), Traffic(link, 3).samples())
    assert packets and not any(packet.crc_ok for packet in packets)


@pytest.mark.parametrize("name", ["eight_sensors", "fixed_frame"])
def test_a_stored_ldpc_recording_still_decodes(name):
    stored = ROOT / "tests" / "stored" / "ldpc" / name
    samples = np.hstack([piece.samples for piece in open_recording(stored.with_suffix(".sigmf-meta")).pieces()])
    packets = receive(load_link(stored.with_suffix(".toml")), samples)
    assert [packet.payload for packet in packets] == [b"LDPC, first format"]
