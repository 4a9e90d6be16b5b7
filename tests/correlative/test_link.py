import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mimoblind import InputError, make_link, make_transmitter
from mimoblind.correlative.layout import layout
from mimoblind.studies.trials import Traffic, run_trial, score
from support import json_lines, measured_gains, mimoblind, noise, receive, write_link

LINK = make_link("correlative")
THREE_PATHS = {"path_delays": (0, 2.4, 6), "path_powers": (0, -3, -6)}
GOOD = [[1, 0.5j], [0.4, -1]]


@pytest.mark.parametrize("channel", [{}, THREE_PATHS])
def test_two_users_on_two_antennas_lose_under_five_percent(channel):
    tally = run_trial(LINK, 60, snr=22, max_offset=1e3, max_delay=20, **channel)
    assert tally.loss_rate <= 0.05 and tally.wrong == 0


@pytest.mark.parametrize(("name", "spacing"), [("intel5300_3x2", 1), ("atheros_3x2", 1), ("intel5300_3x2", 4)])
def test_measured_wifi_multipath_loses_under_five_percent(name, spacing):
    gains = measured_gains(name, 2, taps=6)[::13]
    tally = run_trial(LINK, 30, snr=22, gains=gains, path_delays=range(0, 6 * spacing, spacing))
    assert tally.loss_rate <= 0.05 and tally.wrong == 0


def test_files_of_different_lengths_pass_through_the_commands(tmp_path):
    link, contents = write_link(tmp_path, LINK), [bytes(range(256)) * 2, b"\0" * 130]
    for user, data in enumerate(contents):
        (tmp_path / f"{user}.bin").write_bytes(data)
    mimoblind("tx", link, tmp_path / "0.bin", tmp_path / "1.bin", "-o", tmp_path / "sent")
    mimoblind("channel", link, tmp_path / "sent", "-o", tmp_path / "air")
    packets = json_lines(mimoblind("rx", link, tmp_path / "air.sigmf-meta", "--json"))
    for user, data in enumerate(contents):
        assert "".join(packet["payload"] for packet in packets if packet["transmitter"] == user) == data.hex()


@pytest.mark.parametrize(
    ("keys", "channel"),
    [
        ({"modulation": "bpsk", "samples_per_symbol": 3}, {}),
        ({"fec": "none", "samples_per_symbol": 2}, {}),
        ({"packet_size": 1, "samples_per_symbol": 8, "sample_rate": 2e6}, {}),
        ({"packet_size": 1500}, {"max_clock_error": 20}),
        ({"max_frequency_offset": 15e3}, {}),
        ({"transmitters": 1, "receive_antennas": 1}, {"fading": "none"}),
        ({"transmitters": 3, "receive_antennas": 3}, {}),
        ({"transmitters": 4, "receive_antennas": 4, "rolloff": 0.5}, {}),
        ({"method": "closed_form", "receive_antennas": 6}, THREE_PATHS),
        ({}, {"linewidth": 20, "max_clock_error": 40, "dc": 2, "adc_bits": 12, "iq_gain": 0.3}),
        ({}, {"powers": (0, -20), "snr": 35}),
        ({}, {"silent": (0,)}),
        ({}, {"snr": 300}),
        ({}, {"snr": 6, "gains": GOOD}),
    ],
)
def test_other_links_and_impairments(keys, channel):
    tally = run_trial(LINK.replace(**keys), 5, **{"seed": 2, "snr": 25} | channel)
    assert tally.lost == tally.wrong == 0


def test_the_estimates_are_true():
    traffic = Traffic(LINK, 5, gains=GOOD)
    packets = receive(LINK, 3 * traffic.samples())
    assert len(packets) == 10
    for packet in packets:
        (heard,), truth, user = packet.links, traffic.channel.draws[packet.sequence], packet.transmitter
        gains = np.abs(np.array(GOOD)[:, user])
        assert heard.offset_hz == pytest.approx(truth.offsets[user], abs=5)
        assert packet.sample + heard.delay_samples == pytest.approx(truth.start + truth.delays[user], abs=0.1)
        assert heard.snr_db == pytest.approx(22 + 10 * np.log10(np.mean(gains**2)), abs=0.5)
        assert np.abs(heard.channel).max(axis=1) == pytest.approx(3 * gains / 4, rel=0.05)
        assert np.mean(np.abs(packet.symbols**4 + 1)) < 0.5


@pytest.mark.parametrize("channel", [{}, {"delays": (0, 0)}, {"delays": (70, 0)}])
def test_bursts_may_touch_and_fill_the_file(channel):
    tally = run_trial(LINK, 20, gap=0, gains=GOOD, **channel)
    assert tally.lost == tally.wrong == 0


def test_a_recording_may_begin_within_a_run_of_touching_bursts():
    traffic = Traffic(LINK, 6, gap=0, gains=GOOD, delays=(60, -20))
    assert score(traffic, receive(LINK, traffic.samples()[:, 3000:])).delivered == 10


@settings(max_examples=8, deadline=None, derandomize=True, database=None)
@given(cuts=st.lists(st.integers(0, 18_000), max_size=12), gain=st.sampled_from([2.0**-40, 1.0, 2.0**40]))
def test_packets_do_not_depend_on_cuts_or_gain(cuts, gain):
    samples = Traffic(LINK, 3, seed=1).samples()
    whole, pieces = receive(LINK, samples), receive(LINK, gain * samples, cuts)
    assert len(whole) == 6 and [(p.sample, p.payload) for p in whole] == [(p.sample, p.payload) for p in pieces]


def test_what_is_not_this_link_gives_no_packet():
    random, length = np.random.default_rng(0), layout(LINK, 0).burst_samples
    keyed = np.arange(40_000) % 8000 < length
    tone = np.exp(0.01j * np.arange(40_000)) * [[1], [1j]]
    foreign = Traffic(make_link("cooperative"), 5).samples()
    hiss, zeros = noise(random, 2, 40_000), np.zeros((2, 40_000))
    for samples in (hiss, zeros, zeros + np.nan, tone, tone * keyed, hiss * (0.1 + keyed), foreign):
        assert receive(LINK, samples) == []


def test_a_damaged_burst_is_flagged():
    link = LINK.replace(fec="none", packet_size=256)
    samples = Traffic(link, 1, gains=GOOD).samples()
    samples[:, 1600:1700] *= -1
    assert [(p.transmitter, p.payload) for p in receive(link, samples)] == [(0, None), (1, None)]


@pytest.mark.parametrize("modulation", ["bpsk", "qpsk"])
@pytest.mark.parametrize("size", [1, 60, 128, 1500])
def test_at_most_two_percent_is_known_and_the_signature_is_on_air(modulation, size):
    link = LINK.replace(modulation=modulation, packet_size=size, transmitters=4, receive_antennas=4)
    assert len(layout(link, 1).marker) <= 0.02 * layout(link, 1).symbols
    (burst,), delay = make_transmitter(link, 1).burst(b"\0"), link.lag * link.samples_per_symbol
    assert np.vdot(burst[:-delay], burst[delay:]) / np.vdot(burst, burst) == pytest.approx(0.5j, abs=0.1)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"lag": 5}, "shorter than the channel"),
        ({"transmitters": 3}, "too few outputs"),
        ({"max_frequency_offset": 50e3}, "too large"),
        ({"max_frequency_offset": 10e3, "method": "closed_form"}, "signature"),
        ({"modulation": "16qam"}, "bpsk, qpsk"),
    ],
)
def test_a_link_that_cannot_be_identified_is_refused(keys, message):
    with pytest.raises(InputError, match=message):
        LINK.replace(**keys)
