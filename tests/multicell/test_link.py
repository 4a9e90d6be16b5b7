import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numba.core import event

from mimoblind import InputError, make_link, make_receiver, make_transmitter
from mimoblind.multicell.transmitter import cell_training
from mimoblind.studies.multicell_traffic import CellTraffic
from mimoblind.studies.trials import score
from support import json_lines, mimoblind, noise, receive, write_link

LINK = make_link("multicell")


def trial(link, slots, cells, **channel):
    traffic = CellTraffic(link, slots, cells, **{"snr": 15} | channel)
    return score(traffic, receive(link, traffic.samples())), traffic.channel.draws


@pytest.mark.parametrize("cells", [1, 2])
def test_packets_arrive_under_the_right_user_with_true_estimates(cells):
    tally, draws = trial(LINK, 60, cells)
    assert tally.loss_rate <= 0.01 and tally.wrong == 0 and len(tally.packets) == tally.sent
    for packet in (packet for packet in tally.packets if packet.crc_ok):
        (heard,), truth, user = packet.links, draws[packet.sequence], packet.transmitter
        gains = truth.gains[:, user] / 4
        assert abs(packet.sample + heard.delay_samples - truth.start - truth.delays[user]) < 0.1
        assert abs(heard.offset_hz - truth.offsets[user]) < 5
        assert heard.snr_db == pytest.approx(15 + 10 * np.log10(16 * np.mean(np.abs(gains) ** 2)), abs=0.7)
        turned = gains * np.exp(2j * np.pi * truth.offsets[user] * 24 / 1e6)  # to the first symbol's peak
        assert np.linalg.norm(heard.channel - turned) < 0.2 * np.linalg.norm(gains)


@pytest.mark.parametrize(
    ("keys", "cells", "channel"),
    [
        ({"modulation": "bpsk"}, 2, {"max_offset": 0}),
        ({"modulation": "8psk", "cell": 15}, 2, {}),
        ({"modulation": "16qam"}, 2, {"snr": 20}),
        ({"fec": "none"}, 2, {}),
        ({"packet_size": 8}, 2, {}),
        ({"training_length": 3}, 2, {"powers": (0, 0, 0, 6, 6, 6)}),
        ({"samples_per_symbol": 2, "sample_rate": 250e3}, 2, {}),
        ({"max_frequency_offset": 10e3}, 2, {"linewidth": 20, "max_clock_error": 30}),
        ({"max_delay": 20}, 2, {"max_delay": 20}),
        ({"receive_antennas": 4}, 2, {}),
        ({"receive_antennas": 2, "transmitters": 1}, 1, {}),
        ({"receive_antennas": 128}, 2, {"snr": -8}),
        ({}, 3, {}),
        ({}, 1, {"snr": 2}),
        ({}, 1, {"snr": 200}),
        ({}, 1, {"snr": 40, "powers": (0, -15, -30), "adc_bits": 12, "iq_gain": 0.2}),
        ({"modulation": "16qam"}, 1, {"snr": 40, "iq_gain": 0.5, "iq_phase": 3}),
        ({"method": "pilot", "detector": "mmse"}, 1, {}),
        ({"method": "pilot_ilsp"}, 1, {}),
        ({"method": "evd", "detector": "mrc", "receive_antennas": 32, "home_snrs": (5, 15, 10)}, 1, {}),
        ({"method": "evd_ilsp", "rule": "nearest", "receive_antennas": 32, "home_snrs": (5, 21, 13)}, 1, {"snr": 5}),
    ],
    ids=str,
)
def test_other_links_and_channels(keys, cells, channel):
    link = LINK.replace(**keys)
    tally, _ = trial(link, 3 if link.receive_antennas > 8 else 8, cells, **channel)
    assert tally.lost <= 1 and tally.wrong == 0


def test_reused_pilots_contaminate_the_baseline_alone():
    link = LINK.replace(training_length=3)
    assert np.allclose(cell_training(link), cell_training(link, 1))
    assert trial(link.replace(method="pilot"), 10, 2)[0].loss_rate > 0.5
    assert trial(link, 10, 2)[0].lost == 0


@settings(max_examples=10)
@given(
    gap=st.sampled_from([0, 37, 3000]),
    gain=st.sampled_from([1e-12, 1, 1e12]),
    dc=st.sampled_from([0, 5 - 3j]),
    seed=st.integers(0, 999),
)
def test_packets_do_not_depend_on_gap_gain_dc_or_cuts(gap, gain, dc, seed):
    traffic = CellTraffic(LINK, 4, 2, gap, snr=15, seed=seed, dc=dc, common_delay=0)
    samples = gain * traffic.samples()
    whole = receive(LINK, samples)
    assert score(traffic, whole).delivered == len(whole) == 12
    assert receive(LINK, samples, np.random.default_rng(seed).integers(0, samples.shape[1], 7)) == whole


def test_absent_users_and_other_cells_give_no_packet():
    tally, _ = trial(LINK, 6, 2, silent=(0, 2))
    assert [packet.transmitter for packet in tally.packets] == [1] * 6 and tally.lost == 0
    assert trial(LINK, 6, 2, silent=(0, 1, 2))[0].packets == []


def test_a_dead_antenna_is_left_out():
    traffic = CellTraffic(LINK, 3, 1, snr=15, fading="none")
    packets = receive(LINK, traffic.samples() * (np.arange(8) != 2)[:, None])
    assert score(traffic, packets).lost == 0 and all(13 < packet.links[0].snr_db < 16 for packet in packets)


def test_a_spoilt_packet_is_flagged_and_nothing_compiles_on_the_way():
    link, random = LINK.replace(fec="none"), np.random.default_rng(0)
    bursts = np.vstack([make_transmitter(link, user).burst(b"payload", 9) for user in range(3)])
    bursts[1, 1000:1040] *= -1
    samples = noise(random, 8, 3) @ np.pad(bursts, ((0, 0), (500, 500)))
    receiver = make_receiver(link)
    with event.install_recorder("numba:compile") as compilations:
        packets = receiver.process(samples + 0.05 * noise(random, *samples.shape)) + receiver.flush()
    assert [(packet.transmitter, packet.payload) for packet in packets] == [(0, b"payload"), (1, None), (2, b"payload")]
    assert not compilations.buffer


@pytest.mark.filterwarnings("error")
def test_no_packet_comes_from_what_is_no_burst():
    random, count = np.random.default_rng(1), 60_000
    hiss, direction = noise(random, 8, count), noise(random, 8, 1)
    gate = np.arange(count) % 9000 < 4464
    tone = 20 * direction * np.exp(0.05j * np.arange(count))
    for samples in (hiss, 0 * hiss, np.nan * hiss, tone, hiss + tone, gate * tone, hiss + 9 * gate * hiss[::-1]):
        assert receive(LINK, samples) == []


@pytest.mark.parametrize(
    "keys", [{}, {"packet_size": 1}, {"packet_size": 1500}, {"modulation": "16qam", "fec": "none"}]
)
def test_at_most_two_percent_of_a_burst_is_known(keys):
    link = LINK.replace(**keys)
    assert 1 <= link.training_symbols <= 0.02 * link.burst_symbols


def test_seven_cells_have_orthogonal_training():
    training = np.vstack([cell_training(LINK, cell) for cell in range(7)])
    assert np.allclose(training @ training.conj().T, 22 * np.eye(21))


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"training_length": 23}, "at most 22"),
        ({"packet_size": 1, "fec": "none"}, "Raise packet_size"),
        ({"max_frequency_offset": 20e3}, "twentieth"),
        ({"method": "pilot", "training_length": 2}, "training symbol for each"),
        ({"method": "evd", "rule": "nearest"}, "home_snrs"),
        ({"method": "evd", "receive_antennas": 2}, "as many antennas"),
        ({"cell": 16}, "cell"),
    ],
)
def test_impossible_links_are_refused(keys, cause):
    with pytest.raises(InputError, match=cause):
        LINK.replace(**keys)


def test_files_cross_the_commands_while_a_second_cell_sends(tmp_path):
    random, files = np.random.default_rng(2), {}
    for cell in (0, 1):
        folder = tmp_path / f"cell{cell}"
        folder.mkdir()
        for user, size in enumerate((1000, 300, 700)):
            files[cell, user] = random.bytes(size)
            (folder / str(user)).write_bytes(files[cell, user])
        mimoblind("tx", write_link(folder, LINK.replace(cell=cell)), 0, 1, 2, "-o", "tx", cwd=folder)
    mimoblind("channel", "cell1/link.toml", "cell1/tx", "cell0/tx", "-o", "air", "--snr", 15, cwd=tmp_path)
    packets = json_lines(mimoblind("rx", "cell1/link.toml", "air.sigmf-meta", "--json", cwd=tmp_path))
    for user in range(3):
        assert b"".join(bytes.fromhex(p["payload"]) for p in packets if p["transmitter"] == user) == files[1, user]


def test_the_demo_delivers_every_text():
    assert mimoblind("demo", "multicell").stdout.count("3 of 3 packets") == 3
