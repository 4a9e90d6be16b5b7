"""A whole full-duplex node: a transmitter, and a receiver that is told what was sent and when."""

from collections import deque
from collections.abc import Callable, Iterable
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np
from gnuradio import gr

from mimoblind import InputError, Link, Packet, make_transmitter
from mimoblind.schemes import as_link
from mimoblind.sync.node import PADDING

from ..metadata.bursts import burst_tags
from ..metadata.interference import INTERFERENCE_PORT
from ..metadata.messages import PACKET_PORTS
from ..metadata.time_tags import GapFinder, exact_time, exact_time_value
from ..radio.settings import BURST_GUARD
from ..runtime.alignment import TimeAligner
from ..runtime.base import Block, Claim, Tag
from .receiver import receiver
from .transmitter import MAX_SILENCE, PacketSource

_NAP_MS = 10  # of a timed transmitter that is far enough ahead; the scheduler's own 250 would leave the air empty
_IDLE_SAMPLES = 4096  # zeros sent at a time while no packet waits
_MAX_UNHEARD = 1 << 24  # samples by which an untimed transmitter may run ahead of its receiver


class node(gr.hier_block2):
    """One end of a duplex link. Inputs: its receive antennas. Outputs: its transmit antennas.

    PDUs on port `send`, or the payloads in `packets`, go out as bursts at least `gap` samples apart. Ports
    `packets`, `failed`, `symbols` and `interference`, and `on_packet`, are those of the receiver.

    With a `lead` of 0 the output never pauses, and its sample n is taken to be on air as input sample n arrives:
    use that in a simulation. For a radio, give the seconds by which to schedule ahead. Bursts then come out
    alone and padded, each with a tx_time that follows the input's rx_time, and the receiver skips work when behind.
    """

    def __init__(
        self,
        link: Link | str | Path,
        gap: int = 1000,
        lead: float = 0.0,
        packets: Iterable[bytes] | None = None,
        on_packet: Callable[[Packet], None] | None = None,
    ) -> None:
        self.link = link = as_link(link, "duplex")
        for name, value, most, unit in (("gap", gap, MAX_SILENCE, "samples"), ("lead", lead, 10, "seconds")):
            if not 0 <= value <= most:
                raise InputError(f"{name} = {value!r} is not allowed. Use 0 to {most} {unit}.")
        antennas = link.receive_antennas, link.transmit_antennas
        gr.hier_block2.__init__(self, "duplex node", *(gr.io_signature(n, n, gr.sizeof_gr_complex) for n in antennas))
        self.reference = _Reference(link)
        self.transmitter = _Scheduler(link, self.reference, int(gap), round(lead * link.sample_rate), packets)
        self.receiver = receiver(link, vector=True, live=lead > 0, on_packet=on_packet)

        for port in range(link.receive_antennas):
            self.connect((self, port), (self.reference, port))
        self.connect(self.reference, self.receiver)
        for port in range(link.transmit_antennas):
            self.connect((self.transmitter, port), (self, port))
        self.message_port_register_hier_in("send")
        self.msg_connect(self, "send", self.transmitter, "packets")
        for name in (*PACKET_PORTS, INTERFERENCE_PORT):
            self.message_port_register_hier_out(name)
            self.msg_connect(self.receiver, name, self, name)

    def update(self, **settings: Any) -> None:
        """As Block.update. The receiver follows the link's receiver keys; nothing else can change."""
        self.receiver.update(**settings)


class _Reference(Block):
    """Adds, below the antennas, what the node had on air at each sample. Positions count lost samples too."""

    def __init__(self, link: Link) -> None:
        joiner = TimeAligner(link.sample_rate, self.warn_once, check_rate=False)  # the receiver checks it
        super().__init__(
            "duplex reference", link.receive_antennas, link.receiver_inputs, vector_out=True, joiner=joiner
        )
        self.bursts: deque[tuple[int, np.ndarray]] = deque()  # (position, samples), in order
        self.position = 0  # of the next sample to arrive
        self.epoch: Fraction | None = None  # the radio's time at position 0, once a tag has told it
        self._link, self._gaps = link, GapFinder(link.sample_rate)

    def process(self, samples: np.ndarray, tags: list[Tag]) -> None:
        rows = np.zeros((self._link.receiver_inputs, samples.shape[1]), dtype=np.complex64)
        rows[: len(samples)], column = samples, 0
        for stretch in self._gaps.split(samples, tags):
            first, count = self.position + max(stretch.lost, 0), stretch.samples.shape[1]
            if stretch.time is not None:
                self.epoch = exact_time(stretch.time) - first / Fraction(self._link.sample_rate)
            self._fill(rows[len(samples) :, column : column + count], first)
            self.position, column = first + count, column + count
        self.emit(rows, tags)

    def _fill(self, own: np.ndarray, first: int) -> None:
        stop = first + own.shape[1]
        while self.bursts and self.bursts[0][0] < stop:
            start, burst = self.bursts[0]
            part = burst[:, max(first - start, 0) : stop - start]
            own[:, max(start - first, 0) :][:, : part.shape[1]] = part
            if start + burst.shape[1] > stop:
                return
            self.bursts.popleft()


class _Scheduler(PacketSource):
    """Gives each burst a position among the received samples, sends it there and tells the reference."""

    def __init__(self, link: Link, reference: _Reference, gap: int, lead: int, packets: Iterable[bytes] | None) -> None:
        self._transmitter = make_transmitter(link, 0)
        super().__init__("duplex transmitter", link, packets, outputs=link.transmit_antennas)
        self._reference, self._gap, self._lead = reference, gap, lead
        self._free = 0  # the first position not yet given away
        if lead:
            self._gap = max(gap - 2 * PADDING, BURST_GUARD)
            self._worker.set_blkd_input_timer_value(_NAP_MS)
        self.steady_outputs, self.claim = link.transmit_antennas, Claim(f"node {link.to_dict()['node']}", link)

    def resume(self) -> None:
        if not self._lead:  # the samples that were on their way are lost, so the next one out is the next one in
            self._worker.outbox.clear()
            self._reference.bursts.clear()
            self._free = self._reference.position

    def generate(self) -> bool:
        ahead, sent = self._free - self._reference.position, self.sent
        if self._lead:
            return self._reference.epoch is None or ahead > 3 * self._lead or super().generate()
        if ahead > _MAX_UNHEARD:
            return True
        more = super().generate()
        if more and self.sent == sent:
            self._stay_silent(_IDLE_SAMPLES)
        return more

    def make_burst(self, payload: bytes, sequence: int, tags: list[Tag]) -> None:
        burst, reference, tags = self._transmitter.burst(payload, sequence), self._reference, []
        if self._lead and reference.epoch is not None:
            burst = np.pad(burst, ((0, 0), (PADDING, PADDING)))
            self._free = max(self._free, reference.position + self._lead)
            tags = [Tag(0, "tx_time", exact_time_value(reference.epoch + self._free / Fraction(self.link.sample_rate)))]
        reference.bursts.append((self._free, burst))
        self.emit(burst, burst_tags(burst.shape[1], tags))
        self._free += burst.shape[1]
        self._stay_silent(self._gap)

    def _stay_silent(self, count: int) -> None:
        self._free += count
        if not self._lead:
            self.emit(np.broadcast_to(np.complex64(0), (self.link.transmit_antennas, count)))
