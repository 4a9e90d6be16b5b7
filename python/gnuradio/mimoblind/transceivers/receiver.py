"""Samples in, packets out, for every scheme."""

import math
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from mimoblind import InputError, Link, Packet, make_receiver
from mimoblind.receiving.buffering import Job
from mimoblind.receiving.front_end import Interferer
from mimoblind.receiving.pipeline import Pipeline
from mimoblind.schemes import as_link

from ..metadata.interference import INTERFERENCE_PORT, InterferenceReports
from ..metadata.messages import PACKET_PORTS, publish_packet
from ..metadata.recorded_link import link_warning
from ..metadata.time_tags import GapFinder
from ..runtime.alignment import TimeAligner
from ..runtime.base import Block, Tag

_BEHIND, _FAR_BEHIND = 0.25, 0.6  # shares of the backlog or of the input buffer, from which a live receiver hurries
_HASTY_BUDGET, _TIGHT_BUDGET = 0.05, 0.01  # seconds per burst for the thorough passes then
_LINGER = 0.02  # seconds


class receiver(Block):
    """The receiver of a link, with one input per antenna or, with `vector`, one vector input.

    Ports: `packets` has a PDU for each good packet, `failed` an empty one for each bad packet, both with
    the estimates as metadata, and `symbols` the equalised symbols. `on_packet` is called with every Packet.
    Port `interference` and `interferers` say what the front end found.
    It decodes on further cores if it is kept busy. When it falls behind it holds its source up or, if `live`, skips
    work: first the sounding and the long passes over damaged bursts, and then what it counts in `shed_bursts` and
    `shed_samples`.

    Separate inputs are aligned by their rx_time tags. `update(link=...)` changes the receiver's own keys as it runs.
    A duplex receiver takes what its own node sent after the antennas or, with `own_first`, before them.
    """

    searches = True

    def __init__(
        self,
        link: Link | str | Path,
        vector: bool = False,
        live: bool = False,
        on_packet: Callable[[Packet], None] | None = None,
        own_first: bool = False,
    ) -> None:
        self.link = as_link(link)
        if vector and own_first:
            raise InputError("a vector always holds the antennas first. Turn own_first off.")
        self._receiver = make_receiver(self.link)
        super().__init__(
            "mimoblind receiver",
            self.link.receiver_inputs,
            vector_in=vector,
            publishes=(*PACKET_PORTS, INTERFERENCE_PORT),
            joiner=TimeAligner(self.link.sample_rate, self.warn_once),
            first_port=self.link.own_antennas * own_first,
        )
        self.latency = self._receiver.lookahead
        self.counts = self._receiver.counts
        self.good = self.failed = self.shed_bursts = self.shed_samples = 0
        self._live, self._on_packet = live, on_packet
        self._gaps = GapFinder(self.link.sample_rate)
        self._reports = InterferenceReports(self, self.link.sample_rate)
        self._pipeline = Pipeline(self._receiver, self._deliver, self.fail)
        self._decoded_until = 0  # stream position after the latest burst that gave a packet

    @property
    def interferers(self) -> tuple[Interferer, ...]:
        """What the front end has found so far, at most the latest 16."""
        return self._receiver.interferers

    def process(self, samples: np.ndarray, tags: list[Tag]) -> None:
        if self.link is not self._receiver.link:
            self._replace_receiver(self.link)
        if warning := link_warning(self.link, tags) or self.link.caution():
            self.warn_once(warning)
        overrun = self._live and samples.shape[1] > 0.9 * self.buffer_samples
        backlog = self._pipeline.fill if self._live else 0.0
        self._set_effort(samples.shape[1] / self.buffer_samples if self._live else 0.0, backlog)
        for stretch in self._gaps.split(samples, tags):
            if stretch.lost or overrun:
                self._submit(self._receiver.find_last(gap=True))
            if overrun:
                self._shed(samples=stretch.samples.shape[1])
                self.counts.samples += stretch.samples.shape[1]
                self._submit(self._receiver.find_last())
            else:
                self._submit(self._receiver.find(stretch.samples))
        if backlog:  # small pieces would keep interrupting the decoder
            self.linger(samples.shape[1], self.link.sample_rate, _LINGER)
        if self.link.front_end:
            self._reports.advance(samples.shape[1], self.interferers)

    def finish(self) -> None:
        self._submit(self._receiver.find_last())
        self.close()
        self._reports.finish(self.interferers)

    def close(self) -> None:
        self._pipeline.close()

    def _change_link(self, link: Link) -> None:
        self.link = link  # taken up with the next samples, so that a dragged slider costs one new receiver, not many

    def _change_live(self, live: bool) -> None:
        self._live = live

    def _replace_receiver(self, link: Link) -> None:
        successor = make_receiver(link)
        self.close()
        successor.take_over(self._receiver, self._decoded_until)
        self._receiver, self.latency = successor, successor.lookahead
        self._pipeline = Pipeline(successor, self._deliver, self.fail)

    def _set_effort(self, buffered: float, backlog: float) -> None:
        """Take the shares of the input buffer and of the backlog that are filled."""
        is_behind = max(buffered, backlog) > _BEHIND
        self._receiver.sounds = self.link.sounding and not is_behind
        if backlog > _FAR_BEHIND:  # some bursts then get no effort, since half an effort for each would be wasted
            self._receiver.budget = 0.0
        elif buffered > _FAR_BEHIND:
            self._receiver.budget = _TIGHT_BUDGET
        else:
            self._receiver.budget = _HASTY_BUDGET if is_behind else math.inf

    def _submit(self, jobs: Iterator[Job]) -> None:
        if dropped := self._pipeline.submit(jobs, self._live):
            self._shed(bursts=dropped)

    def _shed(self, bursts: int = 0, samples: int = 0) -> None:
        if not self.shed_bursts and not self.shed_samples:
            self.warn("falling behind the radio and skipping work. Lower sample_rate, or record and replay.")
        self.shed_bursts += bursts
        self.shed_samples += samples

    def _deliver(self, packet: Packet) -> None:
        if self.error is not None:
            return
        self._decoded_until = max(self._decoded_until, packet.sample + packet.length)
        self.good += packet.crc_ok
        self.failed += not packet.crc_ok
        if self._on_packet is not None:
            self._on_packet(packet)
        publish_packet(self, packet)
