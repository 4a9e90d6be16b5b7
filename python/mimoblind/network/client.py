"""A sensor's socket. It keeps calling, so the collector may start later, or restart with other settings or keys."""

import secrets
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import zmq

from ..errors import InputError
from . import CONTROL_PORT
from .addresses import control_endpoint
from .keys import load_keys, secure_client
from .messages import FROM_COLLECTOR, MAX_MESSAGE_BYTES, decode, encode

_HELLO_PERIOD, _SILENCE = 0.5, 3.0  # seconds
_MOST_AT_ONCE = 1000  # messages


class Client:
    """A DEALER that joins the collector at `address` as `sensor`. It never blocks, except in `catch_up`."""

    def __init__(self, address: str, keys: str | Path | None, sensor: int, hello: dict[str, Any]) -> None:
        self.address = control_endpoint(address, CONTROL_PORT, bool(keys))
        self._key_folder, self._keys = keys, load_keys(keys, "sensor") if keys else None
        self.objection: str | None = None  # why a restarted collector refuses this sensor, while it does
        self.refused = 0  # malformed messages
        self._instance = secrets.token_hex(8)
        self._hello = {"sensor": sensor, **hello}
        self._inbox: list[dict[str, Any]] = []
        self._asked = self._answered = 0  # tokens of the latest hello and welcome
        self._called = self._heard = -_SILENCE
        self._unanswered_since: float | None = None
        self._session: str | None = None  # of the latest collector that welcomed this sensor
        self._lock = threading.RLock()
        self._context = zmq.Context()
        try:
            self._socket = self._dial()
        except zmq.ZMQError as error:
            self.close()
            raise InputError(f"cannot call {self.address}: {error.strerror}. Give the collector's address.") from None

    @property
    def connected(self) -> bool:
        return time.monotonic() - self._heard < _SILENCE

    def send(self, kind: str, **fields: Any) -> bool:
        """Send a message and return True, or drop it if the collector is away."""
        with self._lock, suppress(zmq.Again):
            if not self._socket.closed:
                self._socket.send(encode(kind, instance=self._instance, **fields), zmq.NOBLOCK)
                return True
        return False

    def poll(self) -> list[dict[str, Any]]:
        """Return the welcomes and orders that have come. Raise InputError if the collector refuses this sensor.

        A refusal from a collector that has restarted since it welcomed us is only an `objection`: it may restart again.
        """
        with self._lock:
            self._exchange(0)
            messages, self._inbox = self._inbox, []
        for message in messages:
            if message["type"] == "welcome":
                self._session, self.objection = message["session"], None
            elif message["type"] == "refusal":
                if self._session is None or message.get("session") == self._session:
                    raise InputError(f"the collector refused this sensor: {message['reason']}")
                self.objection = message["reason"]
        return [message for message in messages if message["type"] != "refusal"]

    def catch_up(self, worthwhile: Callable[[], bool] = lambda: True) -> None:
        """Wait until each end has all that the other has sent, a refusal, `close`, or it is not `worthwhile`."""
        wanted, self._called = self._asked + 1, -_SILENCE
        while self._answered < wanted and not any(message["type"] == "refusal" for message in self._inbox):
            with self._lock:
                if self._socket.closed or not worthwhile():
                    return
                self._exchange(20)
            time.sleep(0)  # lets `close` take the lock

    def close(self) -> None:
        with self._lock:
            self._context.destroy(linger=0)

    def _dial(self) -> zmq.Socket:
        socket = self._context.socket(zmq.DEALER)
        socket.maxmsgsize, socket.immediate, socket.ipv6 = MAX_MESSAGE_BYTES, True, "[" in self.address
        # Without heartbeats, a collector that lost power would be waited for as long as TCP cares to.
        socket.heartbeat_ivl, socket.heartbeat_timeout = 2000, 10_000
        if self._keys is not None:
            secure_client(socket, self._keys)
        socket.connect(self.address)
        return socket

    def _redial(self) -> None:
        """ZeroMQ never tries again after a handshake with other keys or none. The key files may be new, too."""
        if self._key_folder:
            with suppress(InputError, OSError):  # they may be half copied
                self._keys = load_keys(self._key_folder, "sensor")
        self._socket.close(linger=0)
        self._socket, self._unanswered_since = self._dial(), None

    def _exchange(self, wait_ms: int) -> None:
        if self._socket.closed:
            return
        due = time.monotonic() - self._called > _HELLO_PERIOD
        if due and self._unanswered_since is None:
            self._unanswered_since = time.monotonic()
        if due and self.send("hello", token=self._asked + 1, **self._hello):
            self._asked, self._called = self._asked + 1, time.monotonic()
        for _ in range(_MOST_AT_ONCE):
            if not self._socket.poll(wait_ms):
                break
            wait_ms = 0
            try:
                message = decode(self._socket.recv_multipart(), FROM_COLLECTOR)
            except InputError:
                self.refused += 1
                continue
            self._inbox.append(message)
            self._heard, self._unanswered_since = time.monotonic(), None
            if message["type"] == "welcome":
                self._answered = message["token"]
        if self._unanswered_since is not None and time.monotonic() - self._unanswered_since > _SILENCE:
            self._redial()
