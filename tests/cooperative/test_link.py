import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mimoblind import make_link, make_receiver, make_transmitter
from mimoblind.cooperative.codes import CODES
from mimoblind.studies.trials import Traffic, run_trial
from support import noise, receive

LINK = make_link("cooperative")
HARDWARE = {"linewidth": 2, "clock_errors": (10, -10, 10, -10), "dc": 0.1 - 0.05j, "adc_bits": 12}


@pytest.mark.parametrize("code", CODES.values(), ids=CODES)
def test_the_codes_are_orthogonal(code):
    symbols = noise(np.random.default_rng(0), code.symbols)
    sent = code.encode(symbols)
    assert sent @ sent.conj().T == pytest.approx(
        np.eye(code.sensors) * code.slots * np.mean(abs(symbols) ** 2), abs=1e-5
    )


def test_a_default_burst_takes_at_most_1400_symbols():
    assert make_transmitter(LINK).burst(bytes(128)).shape[1] <= 1400 * 4


@pytest.mark.parametrize("snr", [7, 5.5])
def test_two_sensors_lose_at_most_two_percent(snr):
    tally = run_trial(LINK, 400, snr=snr, combined=True)
    assert tally.loss_rate <= 0.02 and not tally.wrong


@pytest.mark.parametrize("sensors", [2, 4])
@pytest.mark.parametrize("silent", [(), (1,)])
def test_real_hardware_and_a_dead_sensor_are_survived(sensors, silent):
    hardware = HARDWARE | {"clock_errors": HARDWARE["clock_errors"][:sensors]}
    tally = run_trial(LINK.replace(transmitters=sensors), 150, snr=13, combined=True, silent=silent, **hardware)
    assert tally.loss_rate <= 0.02 and not tally.wrong
    assert sum(heard.transmitter in silent for packet in tally.packets for heard in packet.links) <= 2


def test_long_packets_survive_clock_errors():
    assert run_trial(LINK.replace(packet_size=1500), 20, snr=13, combined=True, clock_errors=(20, -20)).lost == 0


def test_one_antenna_works():
    assert run_trial(LINK.replace(receive_antennas=1), 200, snr=9, combined=True).loss_rate <= 0.02


@settings(max_examples=30)
@given(
    code=st.sampled_from([name for name, code in CODES.items() if code.sensors <= 4]),  # test_range has the others
    keys=st.fixed_dictionaries(
        {
            "modulation": st.sampled_from(["bpsk", "qpsk", "8psk", "16qam"]),
            "fec": st.sampled_from(["conv", "ldpc", "none"]),
            "training_length": st.sampled_from([31, 63, 127, 511]),
            "samples_per_symbol": st.sampled_from([2, 3, 4, 5, 8, 32]),
            "receive_antennas": st.integers(2, 8),
            "packet_size": st.integers(1, 200),
        }
    ),
)
def test_every_kind_of_link_delivers(code, keys):
    link = make_link("cooperative", code=code, transmitters=CODES[code].sensors, **keys)
    assert run_trial(link, 3, snr=30).lost == 0


@pytest.mark.parametrize("method", ["gsic", "correlation"])
def test_the_papers_estimators_deliver(method):
    assert run_trial(LINK.replace(method=method), 50, snr=15, combined=True).loss_rate <= 0.1


def test_the_estimates_are_true_within_their_error_bars():
    traffic = Traffic(LINK, 60, snr=15, fading="none", linewidth=LINK.linewidth)
    packets, scores = receive(LINK, traffic.samples()), []
    for packet, truth in zip(packets, traffic.channel.draws, strict=True):
        for heard in packet.links:
            delay = packet.sample + heard.delay_samples - truth.start - truth.delays[heard.transmitter]
            offset = heard.offset_hz - truth.offsets[heard.transmitter]
            scores.append([offset / heard.offset_std_hz, delay / heard.delay_std_samples, heard.snr_db - 15])
    assert np.sqrt(np.mean(np.square(scores), axis=0)) == pytest.approx([1, 1, 0.5], abs=0.4)


STREAM = Traffic(LINK, 6, gap=300, snr=8).samples()


@given(st.lists(st.integers(0, STREAM.shape[1]), max_size=12))
def test_the_packets_do_not_depend_on_how_the_stream_is_cut(cuts):
    whole = receive(LINK, STREAM)
    assert len(whole) == 6 and receive(LINK, STREAM, cuts) == whole


@pytest.mark.parametrize(("scale", "dc"), [(1e-9, 0), (3e4, 0), (1, 20 - 5j), (1e20, 0)])
def test_gain_and_dc_change_nothing(scale, dc):
    assert [p.payload for p in receive(LINK, scale * STREAM + dc)] == [p.payload for p in receive(LINK, STREAM)]


def test_touching_bursts_that_fill_a_noiseless_stream_are_all_decoded():
    payloads = [b"a", bytes(128), b"the last sample ends this one"]
    sent = np.hstack([np.vstack([make_transmitter(LINK, k).burst(data) for k in range(2)]) for data in payloads])
    packets = receive(LINK, np.array([[1, 0.5j], [-0.3, 1]]) @ sent)
    assert [packet.payload for packet in packets] == payloads
    assert (packets[0].sample, packets[-1].sample + packets[-1].length) == (0, sent.shape[1])


@pytest.mark.parametrize("kind", ["noise", "zeros", "tone", "nan", "huge"])
def test_no_packet_comes_from_nothing(kind):
    hiss = noise(np.random.default_rng(0), 2, 400_000)
    tone = np.exp(0.02j * np.arange(400_000)) + 0.01 * hiss
    samples = {"noise": hiss, "zeros": 0 * hiss, "tone": tone, "nan": np.nan * hiss, "huge": 2e38 * hiss}[kind]
    assert receive(LINK, samples) == []


@pytest.mark.parametrize(("sensors", "antennas"), [(1, 1), (2, 2), (4, 4)])
def test_noise_triggers_the_search_at_about_the_rate_asked_for(sensors, antennas):
    receiver = make_receiver(LINK.replace(transmitters=sensors, receive_antennas=antennas, false_alarm_rate=50))
    receiver.process(noise(np.random.default_rng(0), antennas, 2_000_000))
    assert 100 / 3 < receiver.counts.triggers < 100 * 3


def test_a_gap_costs_only_the_burst_it_broke():
    receiver = make_receiver(LINK)
    packets = receiver.process(STREAM[:, :13_000]) + receiver.gap() + receiver.process(STREAM[:, 14_000:])
    assert [packet.sequence for packet in packets + receiver.flush()] == [0, 1, 3, 4, 5]
