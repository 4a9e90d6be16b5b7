import hashlib
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numba.extending import is_jitted

from mimoblind import InputError, make_link, make_receiver, make_transmitter
from mimoblind.matrix.layout import layout
from mimoblind.phy.framing import FixedFrame
from mimoblind.phy.pulses import shape
from mimoblind.phy.sequences import whitening_bits
from mimoblind.recordings import RecordingWriter, open_recording
from mimoblind.studies.trials import Traffic, run_trial, score
from support import json_lines, measured_gains, mimoblind, noise, receive, write_link

TWO_USERS = {"transmitters": 2, "receive_antennas": 4, "max_frequency_offset": 1e3}


def two_users(**keys):
    return make_link("matrix", **TWO_USERS | keys)


def test_two_files_through_tx_and_rx_and_a_channel_that_is_not_ours(tmp_path):
    random, link = np.random.default_rng(0), two_users()
    contents = [random.bytes(128 * 40), random.bytes(128 * 30 + 5)]  # user 1 falls silent first
    for user, content in enumerate(contents):
        (tmp_path / f"{user}.bin").write_bytes(content)
    path = write_link(tmp_path, link)
    mimoblind("tx", path, tmp_path / "0.bin", tmp_path / "1.bin", "-o", tmp_path / "tx", "--gap", 500)
    sent = [np.hstack([p.samples for p in open_recording(tmp_path / f"tx/tx{u}.sigmf-meta").pieces()]) for u in (0, 1)]
    period = layout(link).samples + 500
    heard = noise(random, 4, 41 * period) * np.sqrt(4 / 16 / 10**1.8)
    for slot in range(40):
        span, common = slice(slot * period + 250, (slot + 1) * period + 250), random.uniform(0, 4)
        for samples in (samples[:, span] for samples in sent if samples.shape[1] > span.stop):
            delay = np.exp(-2j * np.pi * np.fft.fftfreq(period) * (common + random.uniform(-0.2, 0.2)))
            turn = np.exp(2j * np.pi * random.uniform(-1e-3, 1e-3) * np.arange(period))
            heard[:, span] += noise(random, 4, 2) @ np.fft.ifft(np.fft.fft(samples) * delay) * turn
    with RecordingWriter(tmp_path / "heard", 1e6, 4) as writer:
        writer.write(heard.astype(np.complex64))
    packets = json_lines(mimoblind("rx", path, tmp_path / "heard.sigmf-meta", "--json"))
    assert len(packets) == 71
    for user, content in enumerate(contents):
        assert b"".join(bytes.fromhex(p["payload"]) for p in packets if p["transmitter"] == user) == content


@pytest.mark.parametrize("name", ["atheros_3x2", "intel5300_3x2"])
def test_one_user_through_measured_wifi_channels(name):
    tally = run_trial(make_link("matrix", receive_antennas=3), 40, snr=18, gains=measured_gains(name, 3)[::10])
    assert tally.lost == tally.wrong == 0


@pytest.mark.parametrize(
    ("keys", "channel"),
    [
        ({}, {"gains": np.ones((2, 2))}),  # rank one, where only the alphabet and the swing in power are left
        ({"max_frequency_offset": 50e3}, {}),
        ({"samples_per_symbol": 5, "rolloff": 0.2, "matrix_seed": 9, "packet_size": 1}, {}),
        ({"modulation": "bpsk", "sample_rate": 250e3}, {"snr": 12}),
        ({"packet_size": 1500}, {"max_clock_error": 100}),
        ({"transmit_antennas": 4}, {}),
        ({"transmit_antennas": 4, "receive_antennas": 6, "streams": 3}, {}),
        ({"transmitters": 2, "transmit_antennas": 3, "receive_antennas": 4, "streams": [2, 1]}, {}),
        (TWO_USERS | {"method": "alternating"}, {"snr": 18}),
        (TWO_USERS | {"modulation": "8psk", "samples_per_symbol": 2}, {}),
        (TWO_USERS | {"modulation": "16qam", "fec": "none"}, {"snr": 32}),
        (TWO_USERS, {"snr": 4}),
        (TWO_USERS, {"snr": 200}),
        (TWO_USERS, {"silent": [0]}),
        (TWO_USERS, {"snr": 35, "powers": [-25, 0]}),
        (TWO_USERS, {"linewidth": 100, "max_clock_error": 50, "dc": 5 + 3j, "iq_gain": 0.5}),
    ],
    ids=str,
)
def test_other_links_and_harder_channels(keys, channel):
    tally = run_trial(make_link("matrix", **keys), 6, **channel)
    assert tally.lost == tally.wrong == 0 and len(tally.packets) == tally.sent


@pytest.mark.parametrize("max_delay", [0.05, 0.3, 5])
def test_each_users_estimates_are_true_even_if_the_users_are_not_aligned(max_delay):
    traffic = Traffic(two_users(), 6, snr=18, max_delay=max_delay)
    packets = receive(traffic.link, traffic.samples())
    assert score(traffic, packets).lost == 0
    for packet in packets:
        truth = traffic.channel.draws[packet.sequence]
        assert [heard.transmitter for heard in packet.links] == [0, 1]
        for user, heard in enumerate(packet.links):
            gains = truth.gains[:, 2 * user : 2 * user + 2, 0]
            assert packet.sample + heard.delay_samples == pytest.approx(truth.start + truth.delays[user], abs=0.06)
            assert heard.offset_hz == pytest.approx(truth.offsets[user], abs=4)
            assert heard.snr_db == pytest.approx(18 + 10 * np.log10(np.mean(np.abs(gains) ** 2)), abs=1)
            assert np.linalg.norm(heard.channel - gains) < 0.06 * np.linalg.norm(gains)


@settings(max_examples=8)
@given(st.lists(st.integers(0, 18000), max_size=6), st.sampled_from([1e-25, 1, 1e25]), st.integers(0, 99))
def test_touching_bursts_from_the_first_sample_to_the_last_however_they_are_cut(cuts, gain, seed):
    traffic = Traffic(two_users(), 4, gap=0, seed=seed, common_delay=0)
    samples = (traffic.samples() + 2) * np.float32(gain)
    whole = receive(traffic.link, samples)
    assert score(traffic, whole).lost == 0 and len(whole) == 8
    assert receive(traffic.link, samples, cuts) == whole


def test_nothing_but_the_links_own_bursts_gives_a_packet():
    random, link, time = np.random.default_rng(1), two_users(), np.arange(40_000)
    gated = noise(random, 4, 40_000) * (time % 9000 < 4500)
    tone = np.outer([1, 1j, 2, -1], np.exp(0.1j * time))
    foreign = Traffic(two_users(matrix_seed=1), 10).samples()
    for samples in (gated, tone, 0 * tone, np.nan * tone, 1e38 * np.sign(gated.real), gated[[0] * 4], foreign):
        assert receive(link, samples) == []


def test_a_fault_costs_only_the_burst_that_it_hits():
    traffic = Traffic(two_users(), 6)
    samples = traffic.samples()
    starts = [draw.start for draw in traffic.channel.draws]
    samples[:, starts[1] - 500] = 1e12
    samples[:, starts[2] + 2000 : starts[2] + 4400] = np.nan
    samples[:, starts[4] - 500 :] *= 1e-4
    packets = receive(traffic.link, samples)
    assert [packet.sequence for packet in packets] == [0, 0, 1, 1, None, None, 3, 3, 4, 4, 5, 5]
    assert score(traffic, packets).wrong == 0 and not packets[4].crc_ok


def test_nothing_compiles_while_samples_flow():
    def compiled():
        modules = [module for name, module in sys.modules.items() if name.startswith("mimoblind.matrix")]
        return {f: len(f.signatures) for module in modules for f in vars(module).values() if is_jitted(f)}

    for keys in (
        {},
        TWO_USERS,
        {"method": "alternating"},
        {"transmit_antennas": 3, "receive_antennas": 3, "streams": 2},
    ):
        run_trial(make_link("matrix", **keys), 2, snr=-1, max_delay=1)
    # One version of each loop, which `prepare` runs, serves every link and every fallback.
    assert max(compiled().values()) == 1


def test_a_burst_built_from_the_manual_is_the_transmitters():
    link = make_link("matrix", transmitters=2, receive_antennas=3, packet_size=20, matrix_seed=5)
    data = hashlib.shake_256(b"mimoblind matrix 5 1 0").digest(400 * 2 * 24)
    directions = (np.frombuffer(data, np.uint8).reshape(400, 2, 2, 12).sum(axis=3) - 1529.5) @ [1, 1j]
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    frame, pilot = FixedFrame(make_link("matrix", packet_size=20), 1).encode(b"hello", 3), np.arange(400) % 57 == 56
    index = np.arange(2 * np.sum(~pilot))
    bits = frame[index % len(frame)] ^ (whitening_bits(len(index), 129) * (index >= len(frame)))
    symbols = np.empty(400, dtype=complex)
    symbols[~pilot] = (1 - 2.0 * bits.reshape(-1, 2)) @ [1, 1j] / np.sqrt(2)
    symbols[pilot] = (1 - 2.0 * whitening_bits(7, 65)) * (1 + 1j) / np.sqrt(2)
    assert np.allclose(
        make_transmitter(link, 1).burst(b"hello", 3), shape(directions.T * symbols, 4, 0.35) / 4, atol=1e-6
    )


@given(st.integers(1, 1500), st.sampled_from(["bpsk", "qpsk", "8psk", "16qam"]), st.sampled_from([1, 2, (1, 2)]))
def test_every_frame_fits_and_under_two_percent_of_it_is_known(size, modulation, streams):
    keys = {"transmitters": 2, "transmit_antennas": 3, "receive_antennas": 5, "streams": streams}
    block = layout(make_link("matrix", packet_size=size, modulation=modulation, **keys))
    for user in block.users:
        symbols = user.alphabet.modulate(user.frame.encode(b"x", 9))
        assert user.frame.decode(user.alphabet.llrs(symbols, 1e-2)) == (b"x", 9)
        assert np.allclose(user.spreading.spread(symbols.astype(np.complex64)), user.precoded(b"x", 9), atol=1e-6)
        assert len(user.pilots) < 0.02 * block.length


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"transmitters": 2}, r"streams <= rank\(H\) - 1. Use at least 3 receive antennas"),
        ({"receive_antennas": 1}, r"streams <= rank\(H\) - 1"),
        ({"transmit_antennas": 1}, r"streams <= rank\(H_u\) - 1"),
        ({"streams": [1, 1]}, "one for each"),
        ({"max_frequency_offset": 60e3}, "0 to 50000"),
        ({"transmitters": 3, "transmit_antennas": 8, "receive_antennas": 8}, "found by its structure"),
    ],
)
def test_a_link_that_cannot_work_is_refused(keys, words):
    with pytest.raises(InputError, match=words):
        make_receiver(make_link("matrix", **keys))
