"""The block around a sensor or a collector, between a radio's source and its sink."""

import threading
from collections import deque
from collections.abc import Callable, Sequence
from fractions import Fraction

import numpy as np
from gnuradio import blocks, gr

from mimoblind import InputError
from mimoblind.sync.node import PADDING, Node, TimedBurst

from ..metadata.bursts import burst_tags
from ..metadata.time_tags import GapFinder, exact_time, exact_time_value, tagged_number
from ..radio.events import BurstReports
from ..radio.settings import check_rate
from ..runtime.base import Block, Tag

# What the output buffer holds: so many of the longest burst, and so many seconds of samples, within limits
_BUFFER_BURSTS, _MAX_BURST_BUFFER = 8, 1 << 24
_BUFFER_SECONDS, _MAX_TIME_BUFFER = 0.2, 1 << 22
_MOST_LINGER = 0.01  # seconds


class NodeBlock(Block):
    """Gives a Node the samples and times of a radio's source, and tags its bursts for the radio's sink.

    The radio takes a burst only as its time nears, and a full output would hold up the input. So bursts that are
    ordered far ahead wait here until the output buffer has room for them.
    """

    def __init__(
        self, name: str, node: Node, inputs: int, outputs: int, longest_burst: int, publishes: Sequence[str] = ()
    ) -> None:
        super().__init__(name, inputs, outputs, publishes=publishes)
        self.node = node
        self.in_real_time = True  # or else the radio waits for this block after every piece
        self.taken = self.emitted = 0  # samples
        self.progress = threading.Condition()  # notified when `taken` grows
        self._gaps = GapFinder(node.link.sample_rate)
        self._rate = node.link.sample_rate
        self._reports = BurstReports(node.health)
        self.subscribe("async_msgs", self._reports.take)
        self._ordered: deque[TimedBurst] = deque()  # not yet emitted
        self._unsent: deque[tuple[Fraction, int]] = deque()  # end and length of those emitted and not yet over
        self._room = max(  # samples of the output buffer that those leave free
            min(_BUFFER_BURSTS * (longest_burst + 2 * PADDING), _MAX_BURST_BUFFER),
            min(round(_BUFFER_SECONDS * self._rate), _MAX_TIME_BUFFER),
        )
        # After a call with no output, GNU Radio holds a block until its readers leave their own calls, and the
        # radio's sink stays in one for as long as the radio is full. So the reader is a copy.
        relay = blocks.copy(gr.sizeof_gr_complex)
        relay.set_tag_propagation_policy(gr.TPP_ONE_TO_ONE)
        for port in range(outputs):
            self.disconnect((self._worker, port), (self, port))
            self.connect((self._worker, port), (relay, port), (self, port))
            relay.set_min_output_buffer(port, 1 << 16)
            self._worker.set_min_output_buffer(port, max(self._room + 1, self.buffer_samples // 2))

    def catch_up(self, worthwhile: Callable[[], bool]) -> None:
        """Wait for the messages that are on their way over the network. Only simulated time can afford to."""

    def process(self, samples: np.ndarray, tags: list[Tag]) -> None:
        if (rate := tagged_number(tags, "rx_rate")) is not None:
            check_rate(self.node.link.sample_rate, rate)
            self._rate = self._gaps.sample_rate = rate
        for position, stretch in enumerate(self._gaps.split(samples, tags)):
            if stretch.lost or not self.taken + position:
                if stretch.time is None:
                    raise InputError(
                        "the stream starts with no rx_time tag. Connect the input to USRP Receive, a USRP Source, "
                        "or Soapy Receive on a radio with hardware time."
                    )
                self.node.set_time(exact_time(stretch.time), self._rate)
            self._ordered += self.node.feed(stretch.samples)
        self._hand_over(self.node.time)
        with self.progress:
            self.taken += samples.shape[1]
            self.progress.notify_all()
        if self.in_real_time and (schedule := self.node.schedule) is not None:
            self.linger(samples.shape[1], self._rate, min(schedule.lead / 16, _MOST_LINGER))

    def close(self) -> None:
        self.node.close()

    def _hand_over(self, now: Fraction) -> None:
        while self._unsent and self._unsent[0][0] < now:
            self._room += self._unsent.popleft()[1]
        while self._ordered and (self._ordered[0].samples.shape[1] <= self._room or not self._unsent):
            start, burst = self._ordered.popleft()
            if start <= now:  # some radios would still send its tail
                self.node.health.missed += 1
                continue
            length = burst.shape[1]
            self._reports.expect(start)
            self.emit(burst, burst_tags(length, [Tag(0, "tx_time", exact_time_value(start))]))
            self._unsent.append((start + length / Fraction(self._rate), length))
            self._room -= length
            self.emitted += length

    def resume(self) -> None:
        self.node.reopen()
        self._room += sum(length for _, length in self._unsent)  # the buffers are empty again
        self._unsent.clear()
