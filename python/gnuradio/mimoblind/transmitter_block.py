"""Packets in, bursts out, for every scheme."""

from collections import deque
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
import pmt

from mimoblind import InputError, Link, make_transmitter
from mimoblind.schemes import as_link

from .base import Block, Tag
from .bursts import burst_tags
from .messages import read_pdu

MAX_SILENCE = 10**9  # samples
MAX_WAITING = 100_000  # packets; message ports have no back-pressure
_SILENCE_PIECE = 1 << 16


class PacketSource(Block):
    """The base of blocks that turn each packet into a tagged burst. Override `make_burst`."""

    def __init__(self, name: str, link: Link, packets: Iterable[bytes] | None, **ports: Any) -> None:
        super().__init__(name, **ports)
        self.link = link
        self.sent = 0
        self._packets = None if packets is None else iter(packets)
        self._waiting: deque[tuple[bytes, int | None, list[Tag]]] = deque()
        self.subscribe("packets", self._accept)

    def make_burst(self, payload: bytes, sequence: int, tags: list[Tag]) -> None:
        """Emit one packet's burst, with `tags` on its first sample."""
        raise NotImplementedError

    def generate(self) -> bool:
        if self._waiting:
            payload, sequence, tags = self._waiting.popleft()
        elif self._packets is None:
            return True
        else:
            following = next(self._packets, None)
            if following is None:
                return False
            payload, sequence, tags = following, None, []
        self.make_burst(payload, self.sent if sequence is None else sequence, tags)
        self.sent += 1
        return True

    def _accept(self, message: Any) -> None:
        payload, metadata = read_pdu(message)
        self.link.check_payload(payload)
        if len(self._waiting) >= MAX_WAITING:
            raise InputError(f"{MAX_WAITING} packets are already waiting. Send them more slowly.")
        sequence = pmt.to_python(metadata.get("sequence", pmt.PMT_NIL))
        if not isinstance(sequence, int | None):
            raise InputError(f"sequence = {sequence!r} is not a whole number.")
        tags = [Tag(0, "tx_time", metadata["tx_time"])] if "tx_time" in metadata else []
        self._waiting.append((payload, sequence, tags))


class transmitter(PacketSource):
    """Transmitter number `index` of a link, with one output an antenna.

    It sends the PDUs that reach its port `packets`, or the payloads in `packets` and then ends. A PDU's
    `sequence` replaces the running count, and its `tx_time` becomes a tag. Each burst has a packet_len
    tag, which counts `padding` zeros at both ends. `gap` zeros lie before, between and after the bursts.
    """

    def __init__(
        self,
        link: Link | str | Path,
        index: int = 0,
        gap: int = 1000,
        padding: int = 0,
        packets: Iterable[bytes] | None = None,
    ) -> None:
        link = as_link(link)
        for name, samples, most in (("gap", gap, MAX_SILENCE), ("padding", padding, _SILENCE_PIECE)):
            if not 0 <= samples <= most:
                raise InputError(f"{name} = {samples!r} is not allowed. Use 0 to {most} samples.")
        self._transmitter = make_transmitter(link, index)
        super().__init__("mimoblind transmitter", link, packets, outputs=link.transmit_antennas)
        self._gap, self._padding = int(gap), int(padding)

    def make_burst(self, payload: bytes, sequence: int, tags: list[Tag]) -> None:
        burst = np.pad(self._transmitter.burst(payload, sequence), ((0, 0), (self._padding, self._padding)))
        silence = np.broadcast_to(np.complex64(0), (len(burst), self._gap))
        if not self.sent:
            self.emit(silence)
        self.emit(burst, burst_tags(burst.shape[1], tags))
        self.emit(silence)
