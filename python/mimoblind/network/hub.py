"""The collector's sockets, served on a thread of their own so that no client can hold up the samples."""

import secrets
import socket as sockets
import threading
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import zmq
from zmq.utils import z85

from ..errors import InputError
from . import CONTROL_PORT, FEED_PORT
from .addresses import control_endpoint
from .keys import load_keys
from .messages import FROM_SENSORS, MAX_MESSAGE_BYTES, decode, encode

_QUEUE = 1000  # messages held for or from one peer
_ADMITTED = {b"control": ("sensor",), b"feed": ("sensor", "listener")}


class _Peer(NamedTuple):
    route: bytes
    instance: str


class Hub:
    """A ROUTER for the sensors and, at `feed`, a PUB for other programs.

    A hello is answered with the fields in `welcome`, unless `objection` returns a reason to refuse it.
    """

    def __init__(
        self,
        address: str,
        feed: str | None,
        keys: str | Path | None,
        welcome: dict[str, Any],
        objection: Callable[[dict[str, Any]], str | None],
    ) -> None:
        control = control_endpoint(address, CONTROL_PORT, bool(keys))
        feed = control_endpoint(feed, FEED_PORT, bool(keys)) if feed else None
        self.refused = 0  # messages and unknown keys; ZeroMQ drops oversized messages and keyless clients uncounted
        self._keys = load_keys(keys, "collector") if keys else None
        self._welcome, self._objection = {"session": secrets.token_hex(8), **welcome}, objection
        self._peers: dict[int, _Peer] = {}
        self._replaced: deque[str] = deque(maxlen=256)  # instances
        self._statuses: dict[int, dict[str, Any]] = {}
        self._outbox: deque[tuple[int | None, bytes]] = deque()  # to a sensor, or None for the feed
        self._closing = False
        self._context = zmq.Context()
        try:
            self._gate = self._context.socket(zmq.REP)  # ZeroMQ asks here whether a client's key is known
            self._gate.bind("inproc://zeromq.zap.01")
            self._control = self._bind(zmq.ROUTER, control, b"control")
            self._feed = self._bind(zmq.PUB, feed, b"feed") if feed else None
        except InputError:
            self._context.destroy(linger=0)
            raise
        self.address = self._control.getsockopt_string(zmq.LAST_ENDPOINT)
        self.feed_address = self._feed.getsockopt_string(zmq.LAST_ENDPOINT) if self._feed else None
        self._bell, self._ringer = sockets.socketpair()
        self._ringer.setblocking(False)
        self._thread = threading.Thread(target=self._serve, name="mimoblind-hub", daemon=True)
        self._thread.start()

    def send(self, sensor: int, kind: str, **fields: Any) -> None:
        """Send a sensor a message, or drop it if the sensor is away."""
        self._outbox.append((sensor, encode(kind, **fields)))
        self._ring()

    def publish(self, kind: str, fields: dict[str, Any]) -> None:
        if self._feed is not None:
            self._outbox.append((None, encode(kind, **fields)))
            self._ring()

    def take_statuses(self) -> list[tuple[int, dict[str, Any]]]:
        """Return each sensor's latest status since the last call."""
        return [(sensor, self._statuses.pop(sensor)) for sensor in list(self._statuses)]

    def close(self) -> None:
        if not self._closing:
            self._closing = True
            self._ring()
            self._thread.join()
            self._context.destroy(linger=200)
            self._bell.close()
            self._ringer.close()

    def _bind(self, kind: int, endpoint: str, domain: bytes) -> zmq.Socket:
        socket = self._context.socket(kind)
        socket.maxmsgsize, socket.sndhwm, socket.rcvhwm = MAX_MESSAGE_BYTES, _QUEUE, _QUEUE
        socket.ipv6 = "[" in endpoint
        if self._keys is not None:
            socket.curve_publickey, socket.curve_secretkey = self._keys.public, self._keys.secret
            socket.curve_server, socket.zap_domain = True, domain
        try:
            socket.bind(endpoint)
        except zmq.ZMQError as error:
            raise InputError(
                f"cannot listen on {endpoint}: {zmq.strerror(error.errno)}. "
                "Stop the other collector, or give a free port on one of this computer's own IP addresses."
            ) from None
        return socket

    def _ring(self) -> None:
        with suppress(OSError):  # a full bell has been rung already
            self._ringer.send(b"!")

    def _serve(self) -> None:
        poller = zmq.Poller()
        for source in (self._control, self._gate, self._bell.fileno()):
            poller.register(source, zmq.POLLIN)
        while not self._closing:
            ready = dict(poller.poll())
            if self._bell.fileno() in ready:
                self._bell.recv(4096)
            self._empty_outbox()  # first, so that a welcome follows everything that was sent before its hello
            if self._gate in ready:
                self._check_key(self._gate.recv_multipart())
            if self._control in ready:
                route, *frames = self._control.recv_multipart()
                try:
                    self._take(route, decode(frames, FROM_SENSORS))
                except InputError as error:
                    self.refused += 1
                    refusal = encode("refusal", reason=str(error)[:2000], session=self._welcome["session"])
                    self._control.send_multipart([route, refusal])
        self._empty_outbox()

    def _empty_outbox(self) -> None:
        while self._outbox:
            sensor, message = self._outbox.popleft()
            if sensor is None and self._feed is not None:
                self._feed.send(message)
            elif sensor in self._peers:
                self._control.send_multipart([self._peers[sensor].route, message])

    def _check_key(self, request: list[bytes]) -> None:
        """Answer a request of the ZeroMQ Authentication Protocol (RFC 27)."""
        version, number, domain, _, _, mechanism, *credentials = request
        known = [z85.decode(self._keys.peers[role]) for role in _ADMITTED.get(domain, ())] if self._keys else []
        admitted = mechanism == b"CURVE" and credentials[0] in known
        self.refused += not admitted
        self._gate.send_multipart([version, number, b"200" if admitted else b"400", b"", b"", b""])

    def _take(self, route: bytes, message: dict[str, Any]) -> None:
        peer = _Peer(route, message["instance"])
        if message["type"] == "status":  # one that precedes its hello, as after a restart here, is dropped
            self._statuses.update({sensor: message for sensor, known in self._peers.items() if known == peer})
            return
        sensor = message["sensor"]
        if peer.instance in self._replaced:
            raise InputError(f"another program has joined as sensor {sensor}. Give each sensor its own number.")
        if (reason := self._objection(message)) is not None:
            raise InputError(reason)
        if sensor in self._peers and self._peers[sensor].instance != peer.instance:
            self._replaced.append(self._peers[sensor].instance)
        self._peers[sensor] = peer
        self._control.send_multipart([route, encode("welcome", token=message["token"], **self._welcome)])
