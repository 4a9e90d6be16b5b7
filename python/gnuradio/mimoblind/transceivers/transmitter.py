"""Packets in, bursts out, for every scheme."""

from collections import deque
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
import pmt

from mimoblind import InputError, Link, make_transmitter
from mimoblind.plugins.registry import find_scheme
from mimoblind.schemes import as_link

from ..metadata.bursts import burst_tags
from ..metadata.messages import read_pdu
from ..runtime.base import Block, Claim, Tag
from .timeline import PATIENCE, Seat, Timeline

MAX_SILENCE = 10**9  # samples
MAX_WAITING = 100_000  # packets; message ports have no back-pressure
MAX_PADDING = 1 << 16  # samples
_TAIL_MARGIN = 4096  # samples, for the filters of other blocks on the way to the receiver
_PACKETS = pmt.intern("packets")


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

    def next_sequence(self) -> int:
        """Return the sequence number of a packet that brings none."""
        return self.sent

    def idle(self) -> None:
        """Emit whatever is due while no packet waits."""

    def generate(self) -> bool:
        if self._waiting:
            payload, sequence, tags = self._waiting.popleft()
        elif self._packets is None:
            self.idle()
            return True
        else:
            following = next(self._packets, None)
            if following is None:
                return False
            payload, sequence, tags = following, None, []
        self.make_burst(payload, self.next_sequence() if sequence is None else sequence, tags)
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
    """Transmitter number `index` of a link, with one output per antenna.

    It sends the PDUs that reach its port `packets`, or the payloads in `packets` and then ends. A PDU's
    `sequence` replaces the running count, and its `tx_time` becomes a tag. Each burst has a packet_len
    tag, which counts `padding` zeros at both ends. `gap` zeros lie before, between and after the bursts.

    While it waits for PDUs it sends zeros for as long as the flowgraph's other transmitters send, and enough after the
    last burst to bring that out of the receiver. With a `gap` of 0 it sends nothing but bursts.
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
        for name, samples, most in (("gap", gap, MAX_SILENCE), ("padding", padding, MAX_PADDING)):
            if not 0 <= samples <= most:
                raise InputError(f"{name} = {samples!r} is not allowed. Use 0 to {most} samples.")
        self._transmitter = make_transmitter(link, index)
        super().__init__("mimoblind transmitter", link, packets, outputs=link.transmit_antennas)
        self._gap, self._padding = int(gap), int(padding)
        self._fills = packets is None and gap > 0
        self._carried: list[tuple[np.ndarray, list[Tag]]] | None = None  # what was queued at a stop
        self._probed = False
        self._seat = Seat(link, lambda: self._packets is not None or bool(self._waiting))
        self.steady_outputs = link.transmit_antennas if self._fills or packets is not None else 0
        self.claim = Claim(f"number {index}", self._transmitter.burst(b"\0").tobytes())
        # The receiver may be in another flowgraph, beyond a socket.
        self._lookahead = find_scheme(link.scheme).receiver(link).lookahead if self._fills else 0
        self._worker.set_blkd_input_timer_value(round(1000 * PATIENCE / 3))

    def begin(self) -> None:
        self._probed = False
        self._carried = [*(self._carried or ()), *self._worker.outbox]
        self._worker.outbox.clear()
        timeline = self.peers.shared.setdefault((Timeline, self.link.sample_rate), Timeline())
        queued = sum(samples.shape[1] for samples, _ in self._carried)
        self._seat.sit(timeline, queued, in_step=self._gap > 0 and not self.has_ended)

    def generate(self) -> bool:
        if self._carried is not None:
            self._emit_silence(self._seat.rejoin())
            self._worker.outbox.extend(self._carried)
            self._carried = None
            if self._worker.outbox:
                return True
        return super().generate()

    def close(self) -> None:
        self._seat.leave()

    def next_sequence(self) -> int:
        return self._seat.next_count()

    def make_burst(self, payload: bytes, sequence: int, tags: list[Tag]) -> None:
        burst = np.pad(self._transmitter.burst(payload, sequence), ((0, 0), (self._padding, self._padding)))
        self._emit_silence(self._seat.send(burst.shape[1], self._gap, self._fills))
        self.emit(burst, burst_tags(burst.shape[1], tags))
        self._emit_silence(self._gap)

    def idle(self) -> None:
        if not self._fills:
            self._seat.pass_idle_rounds()
        elif not self._probed and self.peers.readers_have_ended:
            self._probed = True  # the scheduler ends a source that nobody reads only once the buffers are full
            self._emit_silence(4 * self.buffer_samples)
        elif not self._worker.nmsgs(_PACKETS):  # one may have come since the scheduler last looked
            self._emit_silence(self._seat.idle(lambda: max(self._lookahead, self.peers.latency) + _TAIL_MARGIN))

    def _emit_silence(self, count: int) -> None:
        self.emit(np.broadcast_to(np.complex64(0), (self.link.transmit_antennas, count)))
