from itertools import islice

import numpy as np
import pytest
import zmq

from mimoblind import InputError, make_link
from mimoblind.network.keys import load_keys, make_keys, secure_client
from mimoblind.network.messages import MAX_MESSAGE_BYTES, encode
from mimoblind.sync.pool import PacketQueue, numbered_payloads
from mimoblind.sync.schedule import make_schedule
from mimoblind.sync.settings import SyncSettings
from radio.lab import FREQUENCY, Lab, wait_until
from support import extra

LINK = make_link("cooperative")
EXTREMES = (-4.5, 4.5, -4.5, 4.4, 0.3, -2.0, 2.5, -0.7, 3.6)  # ppm, the collector's first


def assert_aligned(lab, count, every=4):
    """From the first packet on, by the truth: within 0.05 symbol of each other, and 50 Hz of the collector."""
    payloads = list(enumerate(islice(numbered_payloads(lab.link, None), count)))
    assert [(packet.sequence, packet.payload) for packet in lab.packets] == payloads
    arrivals, offsets = np.stack([lab.truth(k, payloads[::every]) for k in range(lab.link.transmitters)], axis=1)
    spread, worst = np.ptp(arrivals, axis=0).max() / lab.link.symbol_samples, abs(offsets).max()
    print(f"{len(lab.delivered())} of {count} packets, delays within {spread:.3f} symbol, offsets {worst:.0f} Hz")
    assert spread < 0.05 and worst < 50


@pytest.mark.parametrize(("sensors", "slots"), [(2, 100), extra(4, 100), (8, 30)])
def test_free_running_sensors_align_on_the_beacon(sensors, slots):
    with Lab(LINK.replace(transmitters=sensors), EXTREMES[: sensors + 1]).start(slots=slots) as lab:
        lab.run()
        assert_aligned(lab, slots)
        assert lab.packets[0].sample < 20 * lab.collector.schedule.slot_samples + 0.1 * LINK.sample_rate
        for packet in lab.packets[20:]:
            assert len(packet.links) == sensors
            assert all(abs(heard.delay_samples) < 0.2 and abs(heard.offset_hz) < 50 for heard in packet.links)


def test_a_pps_alone_aligns_sensors_that_drift():
    with Lab(LINK, EXTREMES[:3], mode="time").start(slots=60) as lab:
        lab.run()
        assert_aligned(lab, 60)
        assert not lab.sent[0]
        assert lab.nodes[1].oscillator_ppm == pytest.approx(4.5, abs=0.05)


def test_probes_align_radios_whose_delays_differ_beyond_the_receivers_reach():
    with Lab(LINK, EXTREMES[:3], air={"max_latency": 300}).start(slots=8) as lab:
        lab.run()
        first, second = (sensor.correction.delay_samples for sensor in lab.collector.sensors)
        assert abs(first - second) > 4 * LINK.max_delay * LINK.symbol_samples
        assert_aligned(lab, 8, every=1)


def test_without_feedback_the_raw_offsets_show():
    with Lab(LINK, EXTREMES[:3], feedback=False).start(slots=5) as lab:
        lab.run()
        latencies = [oscillator.latency for oscillator in lab.air.oscillators]
        assert lab.delivered() == list(range(5))
        for sensor in lab.collector.sensors:
            assert sensor.error.offset_hz == pytest.approx((EXTREMES[sensor.index + 1] + 4.5) * FREQUENCY / 1e6, abs=40)
            assert sensor.error.delay_samples == pytest.approx(latencies[0] + latencies[sensor.index + 1], abs=0.2)


def test_the_result_does_not_depend_on_how_the_streams_are_cut():
    results = []
    for cut in (None, [1, 2499, 2500, 7001, 19000]):
        with Lab(LINK, EXTREMES[:3], cut=cut).start(slots=3) as lab:
            lab.run()
            results.append([packet.to_dict() for packet in lab.packets])
    assert results[0] == results[1] and len(results[0]) == 3


def test_lost_beacons_cost_nothing_and_an_overflow_one_burst():
    with Lab(LINK, EXTREMES[:3]).start(slots=30) as lab:
        lab.run(22)
        lab.run(5, deaf=[1])
        lab.run(1, overflow=[2])
        lab.run(3)
        lab.run(1, overflow=[0])
        lab.run()
        assert len(lab.delivered()) == len(lab.packets) == 29
        assert all(len(packet.links) == 2 for packet in lab.packets)
        first, second = (sensor.health for sensor in lab.collector.sensors)
        assert (first.lost_beacons, second.overflows, lab.collector.health.overflows) == (5, 1, 1)


def test_a_sensor_that_hears_no_beacon_falls_silent_and_comes_back():
    with Lab(LINK.replace(transmitters=1), EXTREMES[:2]).start() as lab:
        lab.run(20)
        lab.run(30, deaf=[1])
        assert lab.collector.sensors[0].state == "searching"
        sent = len(lab.sent[1])
        lab.run(3, deaf=[1])
        assert len(lab.sent[1]) == sent
        heard = len(lab.packets)
        lab.run(12)
        assert lab.collector.sensors[0].state == "sending" and len(lab.packets) > heard


def test_either_side_may_start_first_or_restart():
    with Lab(LINK, EXTREMES[:3]).start() as lab:
        lab.stop(0)
        lab.run(5)
        assert not lab.sent and lab.nodes[1].state == "waiting for the collector"
        for origin in (12345, 77):  # a restart resets the radio's clock, and so the slots
            lab.origins[0] = origin
            lab.start_collector(slots=3)
            lab.run()
            lab.stop(0)
        assert lab.delivered() == [0, 1, 2] * 2 and all(len(packet.links) == 2 for packet in lab.packets)


@pytest.mark.parametrize(("joins_after", "heard_in_first"), [(20, 2), (100, 1)])
def test_the_first_packet_waits_a_while_for_the_other_sensors(joins_after, heard_in_first):
    with Lab(LINK, [0, 1, -1], quorum=1, join_wait=1.0) as lab:
        lab.start_collector(slots=60)
        lab.start_sensor(0)
        lab.run(joins_after)
        lab.start_sensor(1)
        lab.run()
    assert (len(lab.packets[0].links), len(lab.packets[-1].links)) == (heard_in_first, 2)


def test_a_sensor_without_a_pps_outlasts_a_collector_that_needs_one():
    with Lab(LINK.replace(transmitters=1), [0, 1]) as lab:
        lab.start(slots=3).run()
        sensor = lab.nodes[1]
        sensor._last_pps = None
        for mode, state in (("time", "cannot join: the collector uses shared time"), ("beacon", "synchronised")):
            lab.stop(0)
            lab.settings = lab.settings.replace(mode=mode)
            lab.start_collector(slots=3)
            lab.run(40)
            assert sensor.state.startswith(state)
    assert lab.delivered() == [0, 1, 2] * 2


def test_sensors_stay_silent_without_a_packet():
    with Lab(LINK, EXTREMES[:3]).start(data=None) as lab:
        lab.run(20)
        assert [sensor.state for sensor in lab.collector.sensors] == ["sending"] * 2
        assert lab.nodes[1].sent == 0
        lab.collector.pool[None].put(b"at last")
        lab.collector.hub.send(0, "burst", slot=0, delay_samples=1e6, offset_hz=0, sequence=0, payload="00")
        lab.run(8)
        assert [packet.payload for packet in lab.packets] == [b"at last"]
        assert (lab.nodes[1].sent, lab.nodes[1].client.refused) == (1, 1)


def test_a_collector_that_falls_behind_skips_decoding():
    with Lab(LINK.replace(transmitters=1), EXTREMES[:2]).start() as lab:
        lab.run(20)
        lab.collector.feed(np.zeros((2, 120_000), dtype=np.complex64))
        assert lab.collector.skipped >= 2


def test_strangers_and_bad_messages_do_not_disturb_the_link(tmp_path):
    make_keys(tmp_path / "ours")
    make_keys(tmp_path / "theirs")
    ours, theirs = (load_keys(tmp_path / name, "sensor") for name in ("ours", "theirs"))
    hello = encode("hello", sensor=0, instance="0", token=1, link={}, frequency=FREQUENCY, signature=[])
    context = zmq.Context()

    def call(keys, *frames):
        socket = context.socket(zmq.DEALER)
        if keys is not None:
            secure_client(socket, keys)
        socket.connect(lab.address)
        socket.send_multipart(frames, zmq.NOBLOCK)
        return socket

    try:
        with Lab(LINK, EXTREMES[:3], keys=tmp_path / "ours").start(slots=15) as lab:
            lab.run(22)
            listener = load_keys(tmp_path / "ours", "listener")
            unanswered = [call(keys, hello) for keys in (None, theirs, theirs._replace(peers=ours.peers), listener)]
            unanswered.append(call(ours, b" " * MAX_MESSAGE_BYTES + hello))
            bad = [[b"\xff"], [b"[" * 9000], [hello, hello], [hello], [hello.replace(b'"version": 1', b'"version": 2')]]
            for socket in [call(ours, *frames) for frames in bad]:
                assert socket.poll(60_000) and socket.recv_json()["type"] == "refusal"
            wait_until(lambda: lab.collector.hub.refused >= len(bad) + 2)
            lab.run()
            assert not any(socket.poll(0) for socket in unanswered)
            assert lab.delivered() == list(range(15)) and all(len(packet.links) == 2 for packet in lab.packets)
    finally:
        context.destroy(linger=0)


def test_a_sensor_with_another_link_is_told_why_but_a_receivers_key_may_differ():
    with Lab(LINK.replace(method="gsic"), EXTREMES[:3]) as lab:
        lab.link = LINK
        lab.start_collector()
        lab.link = LINK.replace(method="gsic")
        lab.start_sensor(0)
        lab.run(1)
        assert lab.nodes[1].schedule == lab.collector.schedule
        lab.link = LINK.replace(training_length=31)
        lab.start_sensor(1)
        with pytest.raises(InputError, match="refused this sensor: the collector's link has training_length = 63"):
            lab.run(1)


def test_each_user_of_a_blind_scheme_sends_its_own_data():
    link = make_link("multicell", transmitters=2, receive_antennas=4)
    with Lab(link, EXTREMES[:3]) as lab:
        lab.start_collector(data=[[b"pool 0", b"pool 1", b"pool 2"], []])
        lab.start_sensor(0)
        own = lab.start_sensor(1, own=PacketQueue(link, [b"own 0", b"own 1"]))
        lab.run()
        heard = {(packet.transmitter, packet.payload) for packet in lab.packets}
        assert heard == {(0, b"pool 0"), (0, b"pool 1"), (0, b"pool 2"), (1, b"own 0"), (1, b"own 1")}
        assert own.finished


@pytest.mark.parametrize(
    ("link", "settings", "message"),
    [
        (LINK, {"slot": 0.001}, "Use at least 0.01"),
        (LINK, {"quorum": 3}, "more than the link's 2"),
        (make_link("duplex"), {}, "no sensors to synchronise"),
    ],
)
def test_an_impossible_schedule_is_refused(link, settings, message):
    with pytest.raises(InputError, match=message):
        make_schedule(link, SyncSettings(**settings))
