"""The state machines alone, under loss, repeats, restarts and malformed frames."""

import hashlib
import hmac
import json
import random
import shutil
import tempfile
import time
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from air_control.exchange import DIGEST, KEY, Exchange
from mimoblind import InputError
from mimoblind.air_control import frames
from mimoblind.air_control.authentication import NetworkKey
from mimoblind.air_control.files import FileStore
from mimoblind.air_control.frames import Beacon, Channel, Downlink, Fragment, Frame, Order, Turn
from mimoblind.air_control.freshness import Mark, new_epoch
from mimoblind.air_control.messages import QUEUE_BYTES, Inbox, Outbox
from mimoblind.air_control.offers import Offer, Verdict
from mimoblind.air_control.routes import Routes
from mimoblind.network.keys import make_keys
from mimoblind.sync.alignment import Correction
from support import ROOT

STORED = ROOT / "tests" / "stored" / "air_control_1"


def content(size, seed=0):
    return random.Random(seed).randbytes(size)


def all_in(exchange):
    return lambda: exchange.collector.files_are_in(None)


@pytest.fixture
def appended(monkeypatch):
    """Every piece that is written to each sensor's file."""
    pieces, append = {}, FileStore.append
    monkeypatch.setattr(
        FileStore, "append", lambda s, k, data: pieces.setdefault(k, []).append(data) or append(s, k, data)
    )
    return pieces


@settings(max_examples=40)
@given(
    sizes=st.lists(st.sampled_from([0, 1, 21, 53, 54, 900, 3000]), min_size=1, max_size=4).filter(any),
    loss=st.sampled_from([0, 0.3, 0.5]),
    noise=st.sampled_from([0, 0.5]),
    lead=st.integers(1, 6),
    packet_size=st.sampled_from([32, 64, 1500]),
    restarts=st.lists(st.tuples(st.integers(0, 80), st.integers(-1, 3)), max_size=5),
    seed=st.integers(0, 99),
)
def test_files_arrive_whole_and_messages_at_most_once_and_in_order(
    sizes, loss, noise, lead, packet_size, restarts, seed
):
    files = [content(size, k) or None for k, size in enumerate(sizes)]
    with tempfile.TemporaryDirectory() as folder:
        exchange = Exchange(Path(folder), files, loss, noise, lead, packet_size, seed)
        up, down = [], []
        for slots, node in [*restarts, (0, None)]:
            if node is None:  # a dead collector's radio still sends the beacons that it holds, and sensors answer them
                exchange.run(lead)
            for _ in range(2):
                up.append(b"up %d " % len(up) * (1 + 9 * len(up) % 40))
                down.append(b"down %d " % len(down) * (1 + 9 * len(down) % 40))
                assert exchange.sensors[0].outbox.put(Channel.PDU, up[-1])
                assert exchange.collector.members[0].outbox.put(Channel.PDU, down[-1])
            exchange.run(slots)
            assert all(exchange.received(k) in (None, data) for k, data in enumerate(files))
            if node is not None:
                exchange.start_collector() if node < 0 else exchange.start_sensor(node % len(files))
        assert exchange.run(20_000, lambda: all_in(exchange)() and up[-1] in exchange.uplink[0])
        if not restarts:  # otherwise the last may have been sent to a sensor that had already gone
            assert exchange.run(20_000, lambda: exchange.downlink[0] == down) and exchange.uplink[0] == up
        assert [exchange.received(k) for k in range(len(files))] == files
        for sent, arrived in ((up, exchange.uplink[0]), (down, exchange.downlink[0])):
            assert arrived == [message for message in sent if message in arrived]
        exchange.collector.files.close()


def test_no_byte_is_delivered_twice_across_restarts_of_either_end(tmp_path, appended):
    files = [content(9000), content(7000, 1), None]
    exchange = Exchange(tmp_path, files, loss=0.3, noise=0.2)
    for share, upset in enumerate(
        (exchange.start_collector, lambda: exchange.start_sensor(0), exchange.start_collector)
    ):
        assert exchange.run(5000, lambda share=share: len(appended.get(0, ())) > 40 * (share + 1))
        assert exchange.received(0) is None
        upset()
        exchange.sensors.pop(2, None)
    assert exchange.run(5000, lambda: exchange.collector.files_are_in(2))
    assert [b"".join(appended[k]) for k in range(2)] == files[:2] == [exchange.received(k) for k in range(2)]
    assert exchange.run(300, lambda: all(sensor.verdict == Verdict.VERIFIED for sensor in exchange.sensors.values()))
    exchange.collector.files.close(is_done=True)
    assert not (tmp_path / "got.partial").exists()


@pytest.mark.parametrize("lead", [1, 6, 100])
def test_latency_does_not_set_the_throughput(tmp_path, lead):
    exchange = Exchange(tmp_path, [content(53 * 3000)], lead=lead)
    assert exchange.run(9000, all_in(exchange))
    tally = exchange.collector.members[0].tally
    assert tally.originated == tally.first_try == 3000 and len(tally.slots) < 1.2 * 3000


def test_an_idle_network_is_mostly_silent_and_an_absent_sensor_takes_few_slots(tmp_path):
    exchange = Exchange(tmp_path, [content(53 * 400), content(9000), None])
    exchange.run(60)
    del exchange.sensors[1]
    assert exchange.run(2000, lambda: exchange.collector.files.whole == [0])
    assert len(exchange.collector.members[0].tally.slots) < 550
    assert [member.is_present for member in exchange.collector.members] == [True, False, True]
    assert exchange.collector.files_are_in(1) and not exchange.collector.files_are_in(None)
    exchange.run(50)
    before = len(exchange.frames)
    exchange.run(400)
    assert len(exchange.frames) - before <= 2 * 400 / 4


def test_no_foreign_altered_or_replayed_beacon_is_obeyed_even_after_a_restart(tmp_path):
    exchange = Exchange(tmp_path, [content(3000)])
    exchange.run(40)
    sensor, fresh = exchange.sensors[0], exchange.collector.plan(90, [Correction()])[0]
    opened = frames.open_beacon(KEY, fresh)
    bad = [frames.seal_beacon(NetworkKey(b"another"), opened), frames.seal_beacon(KEY, opened._replace(link_digest=0))]
    for bit in range(8 * len(fresh)):
        bad.append((int.from_bytes(fresh, "big") ^ 1 << bit).to_bytes(len(fresh), "big"))
    bad += [fresh[:length] for length in range(len(fresh))] + exchange.beacons + exchange.frames
    assert exchange.sent[0] > 20 and not any(exchange.play(beacon, sensor)[0] for beacon in bad)
    sensor = exchange.start_sensor(0)
    assert not any(exchange.play(beacon, sensor)[0] for beacon in bad) and sensor.refused == len(bad)
    assert exchange.play(fresh, sensor)[1] and not exchange.play(fresh, sensor)[0]

    exchange.start_collector()
    exchange.run(10)
    assert not exchange.play(exchange.collector.plan(3, [Correction()])[0], sensor)[0]
    assert not exchange.play(frames.seal_beacon(KEY, opened._replace(slot=999)), exchange.start_sensor(0))[0]
    assert "delete" in exchange.sensors[0].objection


def test_beacons_that_were_held_back_are_exposed_by_either_clock_and_never_draw_data(tmp_path, monkeypatch):
    exchange = Exchange(tmp_path, [content(30_000)])
    exchange.run(40)
    sensor = exchange.sensors.pop(0)
    exchange.run(60)
    unheard = exchange.beacons[-30:]
    exchange.time += 40
    assert not any(exchange.play(beacon, sensor)[0] for beacon in unheard) and "later" in sensor.objection

    now = time.time()
    monkeypatch.setattr(time, "time", lambda: now + 400)
    sensor = exchange.start_sensor(0)
    assert not any(exchange.play(beacon, sensor)[0] for beacon in unheard) and "clocks" in sensor.objection

    sensor = exchange.start_sensor(0, max_age=0)
    played = [pair for beacon in unheard if (pair := exchange.play(beacon, sensor))[1]]
    assert {turn.open(KEY, sending.payload).fragment.channel for turn, sending in played} == {Channel.JOIN}
    turn = played[-1][0]._replace(order=played[-1][0].order._replace(sensor=1))
    assert sensor.relay(turn, turn.seal(KEY, Frame(Fragment(Channel.FILE, b"data")))) is None


def test_a_frame_counts_only_in_its_own_turn():
    turn = Turn(5, 20, Order(1, 77, 3, 0, Correction()))
    data, join = Frame(Fragment(Channel.FILE, b"x")), Frame(Fragment(Channel.JOIN, bytes(5)))
    others = [turn._replace(epoch=6), turn._replace(order=turn.order._replace(sensor=2))]
    assert all(other.open(KEY, turn.seal(KEY, frame)) is None for other in others for frame in (data, join))
    for changed in ({"token": 78}, {"sequence": 3 + 2**16}):
        assert turn._replace(order=turn.order._replace(**changed)).open(KEY, turn.seal(KEY, data)) is None
    again = turn._replace(slot=21)
    assert again.seal(KEY, data) == turn.seal(KEY, data) and again.open(KEY, turn.seal(KEY, join)) is None


@settings(max_examples=150)
@given(st.lists(st.tuples(st.integers(0, 70), st.integers(0, 255), st.binary(max_size=50)), max_size=30))
def test_malformed_frames_with_good_tags_raise_nothing(changes):
    with tempfile.TemporaryDirectory() as folder:
        exchange = Exchange(Path(folder), [content(500)])
        exchange.run(20)
        for number, (place, value, rest) in enumerate(changes):
            beacon, attempt = exchange.collector.plan(20 + number, [Correction()])
            body = bytearray(beacon[:-8] + rest[: number % 9])
            body[12 + place % (len(body) - 12)] = value
            exchange.play(KEY.seal(b"B", bytes(body)), exchange.sensors[0])
            if attempt:
                body = bytes([value & 0x1F, place, value]) + rest
                for channel in (Channel.JOIN, Channel.FILE):
                    exchange.collector.hear(attempt, KEY.seal(attempt.turn._context(channel), body))
                exchange.collector.end_turn(attempt)
        assert exchange.received(0) in (None, content(500))
        exchange.collector.files.close()


def test_the_frames_are_those_of_the_on_air_page_and_of_the_stored_sample():
    key = hmac.new(b"a secret", b"mimoblind air control 1", hashlib.sha256).digest()

    def sealed(context, body):
        return bytes.fromhex(body) + hmac.new(key, context + bytes.fromhex(body), hashlib.sha256).digest()[:8]

    order, downlink = Order(1, 0xA1B2C3D4, 300, 298, Correction(-80.5, 12)), Downlink(0, 9, Fragment(Channel.IP, b"hi"))
    beacon, frame = (
        Beacon(DIGEST, 0x6B000000, 1000, 20_000, 5, order, downlink),
        Frame(Fragment(Channel.PDU, b"ok"), 4, 10),
    )
    by_hand = {
        "beacon": sealed(
            b"B", "02 0007 6b000000 00000003e8 00004e20 0005 01 a1b2c3d4 0000012c 0002 faf8 000c 00091b6869"
        ),
        "frame": sealed(b"U" + bytes.fromhex("6b000000 01 a1b2c3d4 0000012c"), "19 04 0a 6f6b"),
    }
    assert {name: payload.hex() for name, payload in by_hand.items()} == json.loads(
        (STORED / "frames.json").read_text()
    )
    assert frames.seal_beacon(KEY, beacon) == by_hand["beacon"] and frames.open_beacon(KEY, by_hand["beacon"]) == beacon
    assert beacon.turn.seal(KEY, frame) == by_hand["frame"] and beacon.turn.open(KEY, by_hand["frame"]) == frame


def test_the_collector_and_its_sensors_agree_on_a_key_that_no_other_folder_gives(tmp_path):
    for name in ("ours", "theirs"):
        make_keys(tmp_path / name)
    ours = NetworkKey.load(tmp_path / "ours" / "collector", "collector").fingerprint
    assert NetworkKey.load(tmp_path / "ours", "sensor").fingerprint == ours
    assert NetworkKey.load(tmp_path / "theirs", "sensor").fingerprint != ours
    for folder, cause in ((None, "needs keys"), (tmp_path / "ours" / "listener", "holds no sensor")):
        with pytest.raises(InputError, match=cause):
            NetworkKey.load(folder, "sensor")


def test_stored_state_and_unfinished_files_of_version_1_are_taken_up(tmp_path):
    shutil.copytree(STORED, tmp_path, dirs_exist_ok=True)
    assert Mark(tmp_path / "state.json").value == (1_700_000_000, 1234)
    store, text = FileStore(tmp_path / "got", 2), b"the second sensor's file\n"
    assert store.whole == [0] and store.offer(1, Offer.of(text)) == (Verdict.SEND, 10)
    assert store.append(1, text[10:]).verdict == Verdict.VERIFIED and (tmp_path / "got.tx1").read_bytes() == text


def test_epochs_rise_though_the_clock_does_not_and_damaged_state_is_refused(tmp_path):
    assert new_epoch(Mark(tmp_path / "mark")) < new_epoch(Mark(tmp_path / "mark"))
    for text in ("", "[]", '{"version": 2, "epoch": 1, "slot": 1}', '{"version": 1, "epoch": "1", "slot": 1}'):
        (tmp_path / "mark").write_text(text)
        with pytest.raises(InputError, match="damaged"):
            Mark(tmp_path / "mark")


def test_a_damaged_start_is_sent_again_and_nothing_is_overwritten(tmp_path):
    exchange = Exchange(tmp_path, [content(3000)])
    exchange.run(50)
    (partial,) = tmp_path.glob("got.partial/v1*")
    partial.write_bytes(bytes(partial.stat().st_size))
    with pytest.raises(InputError, match="another collector"):
        FileStore(tmp_path / "got", 1)
    exchange.start_collector()
    assert exchange.run(400, all_in(exchange)) and exchange.received(0) == content(3000)

    exchange.files = [b"another"]
    sensor = exchange.start_sensor(0)
    assert exchange.run(200, lambda: sensor.verdict == Verdict.REFUSED) and exchange.received(0) == content(3000)
    exchange.collector.files.close(is_done=True)
    with pytest.raises(InputError, match=r"got\.tx0 exists"):
        FileStore(tmp_path / "got", 1)
    assert not (tmp_path / "got.partial").exists()


def test_queues_are_bounded_and_no_channel_starves_another():
    outbox, inbox = Outbox(100), Inbox()
    outbox.send_file(bytes(1000), 0)
    assert sum(outbox.put(Channel.IP, bytes(1000)) for _ in range(50)) == QUEUE_BYTES[Channel.IP] // 1000
    assert outbox.dropped == 46 and outbox.backlog == 50
    assert sum(outbox.take().channel == Channel.FILE for _ in range(20)) == 10
    for size in (0, 4097):
        with pytest.raises(InputError, match="1 to 4096"):
            outbox.put(Channel.PDU, bytes(size))
    assert not any(inbox.add(Fragment(Channel.IP, bytes(100), last)) for last in [False] * 999 + [True])
    assert inbox.add(Fragment(Channel.IP, b"next")) == b"next"


def test_ip_goes_to_all_until_a_sensor_has_answered():
    def packet(source, destination):
        return b"\x45" + bytes(11) + bytes([10, 0, 0, source, 10, 0, 0, destination])

    routes = Routes()
    assert routes.sensors_for(packet(1, 3), [0, 1]) == [0, 1]
    routes.learn(packet(3, 1), 1)
    assert routes.sensors_for(packet(1, 3), [0, 1]) == [1] and routes.sensors_for(packet(1, 3), [0]) == [0]
