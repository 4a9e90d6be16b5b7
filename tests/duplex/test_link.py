import numpy as np
import pytest
import scipy.signal
from hypothesis import example, given, settings
from hypothesis import strategies as st

from mimoblind import InputError, make_link, make_transmitter
from mimoblind.duplex.refined import JointEstimator
from mimoblind.recordings import open_recording
from mimoblind.studies.duplex_transmitter import band_limited, leakage
from mimoblind.studies.trials import Traffic, run_trial, score
from support import json_lines, measured_gains, mimoblind, noise, real_data, receive, write_link

LINK = make_link("duplex", max_frequency_offset=2e3)
BURST = 1844
TWO = {"transmit_antennas": 2, "receive_antennas": 2}


def bursts(index, count, gap, link=LINK):
    sender = make_transmitter(link, index)
    return np.hstack([np.pad(sender.burst(b"%d" % n, n)[0], (0, gap)) for n in range(count)]).astype(complex)


def heard(own, remote, remote_db=22):
    """Own and remote samples (n,) through fixed paths, with the own signal 50 dB above the noise."""
    echo = scipy.signal.lfilter([0, 0, 0, 0.9, 0.4j], 1, own * (1 - 0.3 * np.abs(own) ** 2) + 0.03 * own.conj())
    wanted = remote * np.exp(2j * np.pi * 1e-3 * np.arange(len(own))) * 10 ** (remote_db / 20)
    return np.array([4 * (316 * echo + wanted) + noise(np.random.default_rng(0), len(own)), own])


def sequences(samples, link=LINK):
    return [packet.sequence for packet in receive(link, samples) if packet.crc_ok]


def test_files_of_different_lengths_pass_through_the_commands(tmp_path):
    random, link = np.random.default_rng(0), write_link(tmp_path, LINK)
    data = random.bytes(128 * 100 - 7)
    (tmp_path / "ours").write_bytes(random.bytes(128 * 80))
    (tmp_path / "theirs").write_bytes(data)
    mimoblind("tx", link, "ours", "theirs", "-o", "tx", cwd=tmp_path)
    mimoblind("channel", link, "tx", "-o", "capture", "--delays", 6.4, 57.7, cwd=tmp_path)
    result = mimoblind("rx", link, "capture.sigmf-meta", "--own", "tx/tx0.sigmf-meta", "--json", cwd=tmp_path)
    good = [packet for packet in json_lines(result) if packet["crc_ok"]]
    assert len(good) >= 95
    for packet in good:
        assert packet["transmitter"] == 1 and bytes.fromhex(packet["payload"]) == data[128 * packet["sequence"] :][:128]


@pytest.mark.parametrize(
    ("keys", "channel"),
    [
        ({}, {"gap": 0}),
        ({}, {"silent": 0}),
        ({}, {"snr": 200, "powers": (40, 0)}),
        ({}, {"snr": 6, "powers": (44, 0), "fading": "none", "path_powers": (0,)}),
        ({}, {"delays": (200.4, -63.7), "linewidth": 10, "max_clock_error": 50, "dc": 3 + 1j, "iq_gain": 0.2}),
        ({}, {"adc_bits": 10, "path_delays": (0, 2.5, 6.2, 11)}),
        ({"max_frequency_offset": 50e3}, {}),
        ({"sample_rate": 20e6, "subcarriers": 256, "prefix": 32, "node": 1}, {}),
        ({"packet_size": 1, "modulation": "bpsk", "fec": "none"}, {}),
        ({"packet_size": 1500, "modulation": "8psk"}, {"max_clock_error": 50, "slots": 3}),
        ({"modulation": "16qam", "receive_antennas": 3}, {}),
        ({"precoder": "paired"}, {}),
        ({"precoder": "custom", "precoder_p": (2, 1), "precoder_q": (2, -1)}, {}),
        (TWO, {}),
        (TWO | {"modulation": "16qam"}, {"snr": 30, "powers": (20, 0)}),
        ({"method": "subspace"}, {"slots": 2}),
        ({"method": "subspace"}, {"slots": 2, "offsets": 900, "delays": 70.5}),
        ({"method": "subspace"}, {"slots": 2, "silent": 0}),
    ],
    ids=str,
)
def test_every_packet_arrives(keys, channel):
    tally = run_trial(LINK.replace(**keys), **{"slots": 12} | channel)
    assert (tally.lost, tally.wrong, len(tally.packets)) == (0, 0, tally.sent)


@pytest.mark.parametrize("channel", [{}, {"delays": (0, 7)}, {"silent": 0}], ids=str)
def test_under_the_papers_conditions_subspace_takes_no_channel_from_the_pilot(channel, monkeypatch):
    monkeypatch.setattr(JointEstimator, "__init__", lambda *_: pytest.fail("the channel was fitted to the pilot"))
    link = LINK.replace(method="subspace", sounding=False)
    traffic = Traffic(link, 1, fading="none", path_powers=(0,), offsets=(0, 0.3), **channel)
    (packet,), (truth,) = receive(link, traffic.samples()), traffic.channel.draws
    assert traffic.is_correct(packet) and packet.links[0].offset_hz == pytest.approx(0.3, abs=0.1)
    assert packet.sample + packet.links[0].delay_samples == pytest.approx(truth.start + truth.delays[1], abs=0.05)


@pytest.mark.parametrize("channel", [{"offsets": (0, 3)}, {"delays": (0, 11)}], ids=str)
def test_subspace_notices_a_slight_cfo_or_a_late_path(channel):
    tally = run_trial(LINK.replace(method="subspace", sounding=False), 1, fading="none", **channel)
    assert tally.lost == 0 and tally.packets[0].links[0].snr_db > 18


def test_the_estimates_are_true():
    traffic = Traffic(LINK, 10, fading="none", path_powers=(0,), snr=15, powers=(35, 0), max_delay=50)
    for packet, truth in zip(receive(LINK, traffic.samples()), traffic.channel.draws, strict=True):
        (link,) = packet.links
        assert link.offset_hz == pytest.approx(truth.offsets[1], abs=10)
        assert packet.sample + link.delay_samples == pytest.approx(truth.start + truth.delays[1], abs=0.05)
        assert link.snr_db == pytest.approx(15, abs=0.7) and packet.length == BURST
        assert np.mean(np.abs(packet.symbols) ** 2) == pytest.approx(1, rel=0.1)


@settings(max_examples=10)
@given(st.lists(st.integers(0, 12_000), max_size=5), st.sampled_from([1e-15, 1, 1e15]), st.sampled_from([0, 900j]))
def test_cuts_gain_and_dc_change_nothing(cuts, gain, dc):
    samples = heard(bursts(0, 5, 500), np.roll(bursts(1, 5, 500), 40))
    changed = (samples + np.array([[dc], [0]])) * gain
    packets = receive(LINK, changed, cuts)
    assert packets == receive(LINK, changed)
    assert [(p.sample, p.payload) for p in packets] == [(40 + 2344 * n, b"%d" % n) for n in range(5)]


@pytest.mark.parametrize("gap", [0, 150, 1500])
@settings(max_examples=10)
@given(skipped=st.integers(0, BURST))
@example(skipped=3)
@example(skipped=BURST - 9)
def test_the_nodes_need_not_be_in_step(gap, skipped):
    remote = bursts(1, 3, 0)  # from the stream's first sample to its last
    samples = heard(bursts(0, 5, gap)[: skipped + len(remote)], np.pad(remote, (skipped, 0)))
    assert sequences(samples[:, skipped:]) == [0, 1, 2]


def test_the_node_may_send_any_waveform_through_a_transmitter_that_the_model_does_not_match():
    remote = bursts(1, 8, 204) * 4 * 10 ** (-28 / 20)
    for own in (band_limited(len(remote), 0.8), bursts(0, 8, 204) * 4):
        assert sequences(np.array([leakage(own) + np.roll(remote, 45), own])) == list(range(8))


def test_a_far_end_decodes_what_a_near_end_sends():
    far = LINK.replace(node=1)
    assert sequences(heard(bursts(0, 2, 100, far), bursts(0, 2, 100)), far) == [0, 1]


def test_nothing_but_the_remote_node_gives_a_packet():
    random, own = np.random.default_rng(0), bursts(0, 40, 700)
    silence, tone = np.zeros(len(own)), np.exp(0.3j * np.arange(len(own)))
    for samples in (
        heard(own, silence),
        [noise(random, len(own)), own],
        [silence, own],
        [silence + np.nan, silence + np.inf],
        [tone, silence],
        [tone + noise(random, len(own)), tone],
        [own, silence],  # the node's own bursts, uncancelled
    ):
        assert receive(LINK, np.array(samples)) == []


def test_faults_cost_only_the_bursts_that_they_hit():
    samples = heard(bursts(0, 6, 500), np.roll(bursts(1, 6, 500), 40))
    samples[0, 900], samples[0, 3000], samples[0, 7400:8600] = np.nan, 3e4, np.nan
    samples[0, 10_000:] *= 3
    packets = receive(LINK, samples)
    assert {0, 2, 5} <= {p.sequence for p in packets} and all(
        p.payload in (None, b"%d" % (p.sequence or 0)) for p in packets
    )


def test_a_burst_too_weak_to_decode_is_flagged():
    link = LINK.replace(modulation="16qam")
    packets = receive(link, heard(bursts(0, 3, 300, link), bursts(1, 3, 300, link), remote_db=4))
    assert [(packet.crc_ok, packet.sequence) for packet in packets] == [(False, None)] * 3


def test_a_dead_antenna_is_survived():
    link = LINK.replace(receive_antennas=2)
    assert sequences(np.insert(heard(bursts(0, 2, 100), bursts(1, 2, 100)), 0, 0, axis=0), link) == [0, 1]


def test_the_spectrum_leaves_dc_and_the_edges_empty():
    frequency, density = scipy.signal.welch(bursts(0, 20, 0), nperseg=512, detrend=False, return_onesided=False)
    level = 10 * np.log10(density / np.median(density))
    assert level[0] < -5 and level[np.abs(frequency) > 0.49].max() < -20


def test_measured_channels_and_real_noise():
    gains = measured_gains("intel5300_3x2", 2, 4)
    paired = np.concatenate([gains[:20], gains[-20:]], axis=2)  # one for each node
    link, foreign = LINK.replace(**TWO), open_recording(real_data("ism-bursts/homematic.cs16")).read()[0]
    traffic = Traffic(link, 20, gains=paired, snr=200)
    samples, quiet = traffic.samples(), foreign[39_000:70_000] / np.std(foreign[39_000:70_000])
    samples[:2] += [np.resize(np.roll(quiet, 9000 * m), samples.shape[1]) / 4 * 10 ** (-25 / 20) for m in range(2)]
    assert score(traffic, receive(link, samples)).lost == 0
    assert receive(LINK, np.array([foreign, 0 * foreign])) == []


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"transmit_antennas": 2}, "cannot separate"),
        ({"transmitters": 3}, "transmitters"),
        ({"prefix": 20}, "too long"),
        ({"active_carriers": 51}, "even number"),
        ({"sample_rate": 1e4}, "carrier spacings"),
        ({"method": "subspace", "precoder": "none"}, "half their real dimensions"),
        ({"method": "subspace", "min_symbols": 50}, "too few"),
        ({"precoder": "custom"}, "square matrix"),
        ({"precoder": "custom", "precoder_p": (1, 0), "precoder_q": (1, 0)}, "cannot be inverted"),
        ({"precoder_p": (1, 0)}, "not used"),
        (TWO | {"precoder": "paired", "modulation": "16qam"}, "combinations"),
    ],
)
def test_contradictory_keys_are_refused(keys, cause):
    with pytest.raises(InputError, match=cause):
        LINK.replace(**keys)
