"""IQ to and from gr-zeromq's blocks. All antennas travel as one vector stream, so they cannot slip apart."""

import struct
from fractions import Fraction
from typing import Any

import numpy as np
import pmt
import zmq
from gnuradio import gr, zeromq

from mimoblind import InputError
from mimoblind.network.addresses import parse_address

from ..metadata.time_tags import exact_time, exact_time_value, read_time, tagged_number
from ..runtime.base import Block, Tag
from .settings import rates_agree

MAX_FRAME_BYTES = 1 << 27
_POLL_MS = 100
_QUEUE = 64  # frames, beyond which PUSH waits and PUB drops
_HEADER, _OFFSET = struct.Struct("=HBQQ"), struct.Struct("=Q")  # magic, version, first sample's number, tags
_MAGIC = 0x5FF0, 1
_MAX_TAG_BYTES = 1 << 16


def iq_sink(address: str, channels: int, publish: bool = False, tags: bool = True) -> Any:
    """Return gr-zeromq's PUSH, or PUB, sink at `address`, which must be on this computer."""
    endpoint, is_local = parse_address(address)
    if not is_local:
        raise InputError(
            f"{endpoint} is not a loopback address, and gr-zeromq's sockets take no keys. "
            "Listen on 127.0.0.1 and reach it from the other computer through `ssh -L`."
        )
    make = zeromq.pub_sink if publish else zeromq.push_sink
    try:
        return make(gr.sizeof_gr_complex, channels, endpoint, _POLL_MS, tags, _QUEUE)
    except RuntimeError as error:
        raise InputError(f"cannot listen on {endpoint}: {error}. Choose a free port.") from None


class iq_source(Block):
    """Takes the frames of a gr-zeromq PUSH sink or, with `subscribe`, PUB sink. `tags` is its Pass Tags.

    gr-zeromq's own source hangs the flowgraph on a frame that does not fit, and passes over dropped frames in
    silence. This one stops with a message, and marks each drop with an rx_time tag as an overflow is marked.
    """

    def __init__(self, address: str, channels: int, sample_rate: float, subscribe: bool, tags: bool) -> None:
        self._endpoint, self._subscribes = parse_address(address).endpoint, subscribe
        super().__init__("mimoblind socket", outputs=channels, vector_out=True)
        self._channels, self._rate, self._tagged = channels, sample_rate, tags
        self._next: int | None = None  # the sender's number for the sample that should come next
        self._anchor = 0, Fraction(0)  # such a number, and its time
        self.resume()

    def resume(self) -> None:
        endpoint, subscribe = self._endpoint, self._subscribes
        self._socket: zmq.Socket = zmq.Context.instance().socket(zmq.SUB if subscribe else zmq.PULL)
        for option, value in ((zmq.MAXMSGSIZE, MAX_FRAME_BYTES), (zmq.RCVHWM, _QUEUE), (zmq.IPV6, "[" in endpoint)):
            self._socket.setsockopt(option, int(value))
        if subscribe:
            self._socket.subscribe(b"")
        try:
            self._socket.connect(endpoint)
        except zmq.ZMQError as error:
            self.close()
            raise InputError(f"cannot call {endpoint}: {error.strerror}. Give the sender's address.") from None

    def generate(self) -> bool:
        if self._socket.poll(_POLL_MS):
            frame = self._socket.recv_multipart()[-1]  # a PUB sink's key comes first
            first, tags, start = self._read_header(frame) if self._tagged else (self._next or 0, [], 0)
            if (len(frame) - start) % (gr.sizeof_gr_complex * self._channels):
                raise InputError(
                    f"a frame does not hold whole vectors of {self._channels} complex floats. "
                    "Check the sender's type, vector length and Pass Tags."
                )
            samples = np.frombuffer(frame, np.complex64, offset=start).reshape(-1, self._channels).T
            if samples.size:
                self.emit(samples, self._timed(first, [tag for tag in tags if 0 <= tag.index < samples.shape[1]]))
                self._next = first + samples.shape[1]
        return True

    def close(self) -> None:
        self._socket.close(linger=0)

    def _read_header(self, frame: bytes) -> tuple[int, list[Tag], int]:
        """Return the number of the frame's first sample, a radio's tags in it, and the byte where samples start."""
        try:
            magic, version, first, count = _HEADER.unpack_from(frame)
            if (magic, version) != _MAGIC:
                raise ValueError
            tags, position = [], _HEADER.size
            for _ in range(count):
                (offset,), position, parts = _OFFSET.unpack_from(frame, position), position + _OFFSET.size, []
                for _ in ("key", "value", "source"):
                    parts.append(pmt.deserialize_str(frame[position : position + _MAX_TAG_BYTES]))
                    position += len(pmt.serialize_str(parts[-1]))
                if (key := pmt.write_string(parts[0])) in ("rx_time", "rx_rate", "rx_freq"):
                    tags.append(Tag(offset - first, key, parts[1]))
        except (struct.error, ValueError, RuntimeError, MemoryError, IndexError):
            raise InputError(
                "a frame has no gr-zeromq header. Set the sender's Pass Tags to Yes, or give --zmq-no-tags."
            ) from None
        return first, tags, position

    def _timed(self, first: int, tags: list[Tag]) -> list[Tag]:
        """Return a frame's tags, with a time on its first sample if it does not follow on from the last frame."""
        if (rate := tagged_number(tags, "rx_rate")) is not None:
            if not rates_agree(self._rate, rate):
                raise InputError(f"the sender's rate is {rate:.10g} samples per second, not {self._rate:.10g}. Use it.")
            self._rate = rate
        times = sorted((tag.index, exact_time(read_time(tag.value))) for tag in tags if tag.key == "rx_time")
        if first != self._next and not (times and times[0][0] == 0):
            time = self._anchor[1] + (first - self._anchor[0]) / Fraction(self._rate)
            tags = [Tag(0, "rx_time", exact_time_value(max(time, Fraction(0)))), *tags]
        if times:
            self._anchor = first + times[-1][0], times[-1][1]
        return tags
