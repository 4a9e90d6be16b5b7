"""What all five schemes must do alike."""

import runpy
import subprocess
import sys

import numpy as np
import pytest
from gnuradio.mimoblind import receiver

from flowgraphs import run_chain, sources
from mimoblind import load_link, make_link, make_transmitter
from mimoblind.recordings import open_recording
from mimoblind.schemes import SCHEMES
from mimoblind.studies.trials import Traffic
from support import ROOT, receive

COUNT_SIGNATURES = """
import gc, sys
from numba.core.dispatcher import Dispatcher
from mimoblind import make_link, make_receiver
from mimoblind.studies.trials import Traffic

def loaded():
    return {(str(f), str(s)) for f in gc.get_objects() if type(f).__base__ is Dispatcher for s in f.signatures}

link = make_link(sys.argv[1], fec=sys.argv[2])
streams = [Traffic(link, 4, snr=snr).samples() for snr in (25, 8, 2, -3)]
streams += [Traffic(link, 2, delay_spread=1, doppler=doppler, tone=30).samples() for doppler in (0, 300)]
receiver = make_receiver(link)
before = loaded()
packets = [packet for samples in streams for packet in receiver.process(samples)] + receiver.flush()
assert packets and before and loaded() == before, loaded() - before
"""


@pytest.mark.parametrize(("scheme", "fec"), [*((scheme, "conv") for scheme in SCHEMES), ("matrix", "ldpc")])
def test_nothing_compiles_while_samples_flow(scheme, fec):
    subprocess.run([sys.executable, "-c", COUNT_SIGNATURES, scheme, fec], check=True)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_short_soak_loses_only_what_the_faults_touch(scheme):
    result = runpy.run_path(str(ROOT / "benchmarks" / "soak.py"))["soak"](make_link(scheme), 100, every=5)
    assert result.faults >= 14 and not result.wrong and result.clear_lost <= 0.03 * result.clear
    assert all(0 <= lost <= touched for lost, touched in result.touched.values())
    lost, touched = np.sum(list(result.touched.values()), axis=0)
    assert 0 < lost < touched and result.clear + touched >= 100 * len(make_link(scheme).senders)


def test_a_short_soak_in_a_hard_channel_gives_no_wrong_payload():
    soak = runpy.run_path(str(ROOT / "benchmarks" / "soak.py"))
    result = soak["soak"](make_link("cooperative", fec="ldpc"), 60, every=5, **soak["HARD_CHANNEL"])
    assert result.faults >= 8 and not result.wrong and result.clear_lost <= 0.03 * result.clear


@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_recording_of_the_first_version_still_decodes(scheme):
    stored = ROOT / "tests" / "stored" / "version1"
    link = load_link(stored / f"{scheme}.toml")
    samples = np.hstack([piece.samples for piece in open_recording(stored / f"{scheme}.sigmf-meta").pieces()])
    assert {packet.transmitter: packet.payload for packet in receive(link, samples)} == {
        sender: b"version 1, from %d" % (sender or 0) for sender in link.senders
    }


def test_endless_triggers_cost_a_file_nothing():
    link = make_link("cooperative", receive_antennas=4)
    training = np.tile(make_transmitter(link).burst(b"x")[:, :300], (4, 600))
    block = receiver(link)
    run_chain(sources(np.hstack([training, Traffic(link, 3).samples()])), block)
    assert (block.good, block.shed_samples) == (3, 0)


@pytest.mark.parametrize("live", [False, True])
def test_a_full_input_buffer_makes_only_a_radio_shed_samples_and_the_next_bursts_decode(live):
    link = make_link("cooperative")
    block = receiver(link, live=live)
    block.process(np.zeros((2, block.buffer_samples), dtype=np.complex64), [])
    block.process(Traffic(link, 3).samples(), [])
    block.finish()
    assert (block.good, block.shed_samples) == (3, block.buffer_samples * live)


@pytest.mark.parametrize("live", [False, True])
def test_a_radio_that_runs_ahead_costs_the_sounding_before_any_packet(live):
    link, packets = make_link("cooperative"), []
    block = receiver(link, live=live, on_packet=packets.append)
    samples = np.tile(Traffic(link, 5).samples(), 100)[
        :, : block.buffer_samples // 2
    ]  # as if half the buffer had filled
    block.process(samples, [])
    block.close()
    assert block.good >= 5 and not block.shed_bursts and not block.shed_samples
    assert {packet.evm_db is None for packet in packets if packet.crc_ok} == {live}


def test_a_recording_with_a_packet_count_and_a_radios_time_still_opens():
    recording = open_recording(ROOT / "tests" / "stored" / "sigmf_extension_1.1" / "cooperative.sigmf-meta")
    samples = np.hstack([piece.samples for piece in recording.pieces()])
    assert [packet.payload for packet in receive(make_link(**recording.link), samples)] == [b"extension 1.1.0!"]
    assert list(recording.packets_sent) == [2] and float(recording.stamps["radio"].seconds) == 12.345678
