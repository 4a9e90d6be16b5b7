import json
import time
from contextlib import closing, suppress

import pytest
import zmq
import zmq.auth
from hypothesis import given
from hypothesis import strategies as st

from mimoblind import InputError
from mimoblind.network.addresses import control_endpoint, parse_address
from mimoblind.network.client import Client
from mimoblind.network.hub import Hub
from mimoblind.network.keys import load_keys, make_keys, secure_client
from mimoblind.network.messages import FROM_COLLECTOR, decode, encode
from radio.lab import wait_until
from support import mimoblind

FREE_PORT = "tcp://127.0.0.1:*"
HELLO = {"link": {}, "frequency": 1e9, "signature": []}
ORDER = {"slot": 7, "delay_samples": -1.5, "offset_hz": 3, "sequence": 1, "payload": "00ff"}
anything = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(), inner, max_size=3),
    max_leaves=4,
)


def open_hub(feed=None, keys=None):
    return closing(Hub(FREE_PORT, feed, keys, {"schedule": {}}, lambda hello: None))


def test_a_message_survives_the_wire_and_may_gain_fields():
    assert decode([encode("burst", **ORDER, later=1)], FROM_COLLECTOR).items() >= ORDER.items()


@pytest.mark.parametrize("field", [*ORDER, "type", "version"])
@given(value=anything)
def test_any_value_in_a_field_is_refused_or_usable(field, value):
    with suppress(InputError):
        order = decode([json.dumps({"version": 1, "type": "burst", **ORDER, field: value}).encode()], ["burst"])
        assert 0 <= order["slot"] < 2**48 and abs(order["delay_samples"] + order["offset_hz"]) < 1e14
        assert order["payload"] is None or bytes.fromhex(order["payload"])


@given(st.binary())
def test_random_bytes_are_refused(frame):
    with pytest.raises(InputError):
        decode([frame], FROM_COLLECTOR)


@pytest.mark.parametrize(
    ("text", "endpoint", "is_local"),
    [
        ("localhost", "tcp://127.0.0.1:5650", True),
        (" tcp://127.0.0.1:7000", "tcp://127.0.0.1:7000", True),
        ("[::1]:7000", "tcp://[::1]:7000", True),
        ("ipc://control", "ipc://control", True),
        ("*", "tcp://*:5650", False),
        ("0.0.0.0:7000", "tcp://0.0.0.0:7000", False),
        ("127.0.0.1.invalid", "tcp://127.0.0.1.invalid:5650", False),
    ],
)
def test_only_loopback_goes_without_keys(text, endpoint, is_local):
    assert parse_address(text, 5650) == (endpoint, is_local)
    assert control_endpoint(text, 5650, has_keys=True) == endpoint
    if not is_local:
        with pytest.raises(InputError, match="mimoblind keys"):
            control_endpoint(text, 5650, has_keys=False)


@pytest.mark.parametrize("text", ["", "udp://127.0.0.1:1", "127.0.0.1:99999", "127.0.0.1:1;127.0.0.1:2", "ipc://"])
def test_a_malformed_address_is_refused(text):
    with pytest.raises(InputError, match="not a socket address"):
        parse_address(text, 5650)


def test_a_file_is_not_taken_for_a_socket(tmp_path):
    (tmp_path / "notes").write_text("mine")
    with pytest.raises(InputError, match="is a file"):
        parse_address(f"ipc://{tmp_path}/notes")


def test_keys_are_private_standard_and_never_overwritten_by_surprise(tmp_path):
    mimoblind("keys", tmp_path)
    secret = tmp_path / "sensor" / "sensor.key_secret"
    assert secret.stat().st_mode & 0o077 == 0
    assert [path.name for path in (tmp_path / "sensor").glob("*secret")] == [secret.name]
    assert zmq.auth.load_certificate(secret) == load_keys(tmp_path / "sensor", "sensor")[:2]
    assert "--force" in mimoblind("keys", tmp_path, status=2).stderr
    with pytest.raises(InputError, match="holds no collector"):
        load_keys(tmp_path / "sensor", "collector")
    secret.write_text(secret.read_text()[:-20])
    with pytest.raises(InputError, match="no valid secret key"):
        load_keys(tmp_path, "sensor")


def test_only_a_listener_with_its_key_reads_the_feed(tmp_path):
    make_keys(tmp_path)
    with (
        open_hub(FREE_PORT, tmp_path) as hub,
        zmq.Context() as context,
        context.socket(zmq.SUB) as listener,
        context.socket(zmq.SUB) as stranger,
    ):
        secure_client(listener, load_keys(tmp_path, "listener"))
        for socket in (stranger, listener):
            socket.linger = 0
            socket.subscribe(b"")
            socket.connect(hub.feed_address)
        wait_until(lambda: hub.publish("packet", {"slot": 3}) or listener.poll(20))
        assert listener.recv_json() == {"version": 1, "type": "packet", "slot": 3}
        assert not stranger.poll(100)


def test_a_restarted_sensor_takes_its_number_over():
    with open_hub() as hub, closing(Client(hub.address, None, 0, HELLO)) as old:
        old.catch_up()
        with closing(Client(hub.address, None, 0, HELLO)) as new:
            new.catch_up()
            old.catch_up()
            hub.send(0, "burst", **ORDER)
            new.catch_up()
            assert "burst" in [message["type"] for message in new.poll()]
            with pytest.raises(InputError, match="another program has joined as sensor 0"):
                old.poll()


@pytest.mark.parametrize(("has_keys", "stranger"), [(True, None), (True, "other"), (False, "other")])
def test_a_sensor_calls_again_after_a_collector_with_the_wrong_keys(tmp_path, monkeypatch, has_keys, stranger):
    monkeypatch.setattr("mimoblind.network.client._SILENCE", 0.6)
    for name in ("ours", "other"):
        make_keys(tmp_path / name)
    keys = tmp_path / "ours" if has_keys else None
    with open_hub(keys=stranger and tmp_path / stranger) as wrong:
        client = Client(wrong.address, keys, 0, HELLO)
        assert not any(time.sleep(0.02) or client.poll() for _ in range(15))
    with closing(client), closing(Hub(wrong.address, None, keys, {"schedule": {}}, lambda hello: None)):
        wait_until(client.poll, seconds=30)


def test_a_port_in_use_gives_one_message():
    with open_hub() as hub, pytest.raises(InputError, match="Stop the other collector"):
        Hub(hub.address, None, None, {}, lambda hello: None)
