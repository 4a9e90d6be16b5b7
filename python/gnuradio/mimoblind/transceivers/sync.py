"""A sensor and a collector that keep in step over the air, between a radio's source and its sink."""

import threading
from collections import deque
from collections.abc import Callable, Iterable, Sequence
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np
from gnuradio import blocks, gr

from mimoblind import InputError, Link, Packet, make_transmitter
from mimoblind.network import CONTROL_ADDRESS
from mimoblind.schemes import as_link
from mimoblind.sync.beacon import beacon_samples
from mimoblind.sync.collector import Collector
from mimoblind.sync.node import PADDING, Node, TimedBurst
from mimoblind.sync.pool import PacketQueue, numbered_payloads
from mimoblind.sync.sensor import Sensor
from mimoblind.sync.settings import SyncSettings

from ..metadata.bursts import burst_tags
from ..metadata.interference import INTERFERENCE_PORT, InterferenceReports
from ..metadata.messages import PACKET_PORTS, publish_packet, read_pdu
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
                    raise InputError("the stream starts with no rx_time tag. Connect the input to a USRP Source.")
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


def _exact(last_pps: Callable[[], Any] | None) -> Callable[[], Fraction] | None:
    """Turn a function that returns a uhd.time_spec into one that returns exact seconds."""
    if last_pps is None:
        return None

    def exact_last_pps() -> Fraction:
        time = last_pps()
        return exact_time((time.get_full_secs(), time.get_frac_secs()))

    return exact_last_pps


class sync_sensor(NodeBlock):
    """Transmitter `index` of a link, steered by the collector at `address`. One input; an output an antenna.

    It sends the collector's packets unless `own_data`: True for the PDUs at its port `packets`, or payloads.
    `last_pps` is the radio's get_time_last_pps, which shared time needs.
    """

    node: Sensor

    def __init__(
        self,
        link: Link | str | Path,
        index: int,
        frequency: float,
        address: str = CONTROL_ADDRESS,
        keys: str | Path | None = None,
        own_data: bool | Iterable[bytes] = False,
        last_pps: Callable[[], Any] | None = None,
    ) -> None:
        link = as_link(link)
        own = None if own_data is False else PacketQueue(link, None if own_data is True else own_data)
        sensor = Sensor(link, index, frequency, address, keys=keys, own=own, last_pps=_exact(last_pps))
        longest = max(make_transmitter(link, index).burst(bytes(link.packet_size)).shape[1], beacon_samples())
        super().__init__("mimoblind sensor", sensor, 1, link.transmit_antennas, longest)
        self.subscribe("packets", self._accept)

    def catch_up(self, worthwhile: Callable[[], bool]) -> None:
        self.node.client.catch_up(worthwhile)

    def _accept(self, message: Any) -> None:
        if self.node.own is None:
            raise InputError("this sensor sends the collector's data. Set its data to its own.")
        self.node.own.put(read_pdu(message)[0])


class sync_collector(NodeBlock):
    """The receiver of a link, which steers its sensors. An input an antenna; the output is the beacon.

    `data` is "test" for numbered packets, "port" for the PDUs at its port `pool`, or the payloads of each of
    link.senders. Its other ports are those of `receiver`. `settings` are the keys of SyncSettings.
    """

    node: Collector

    def __init__(
        self,
        link: Link | str | Path,
        frequency: float,
        address: str = CONTROL_ADDRESS,
        feed: str | None = None,
        keys: str | Path | None = None,
        data: str | Sequence[Iterable[bytes]] = "test",
        slots: int | None = None,
        last_pps: Callable[[], Any] | None = None,
        on_packet: Callable[[Packet], None] | None = None,
        **settings: Any,
    ) -> None:
        link = as_link(link)
        if isinstance(data, str) and data not in ("test", "port"):
            raise InputError(f'data = {data!r} is not allowed. Use "test", "port", or payloads for each sender.')
        sources = [numbered_payloads(link, sender) for sender in link.senders] if data == "test" else data
        collector = Collector(
            link,
            frequency,
            SyncSettings.from_mapping(settings),
            address,
            feed=feed,
            keys=keys,
            data=None if isinstance(sources, str) else sources,
            slots=slots,
            last_pps=_exact(last_pps),
            on_packet=self._deliver,
        )
        ports = (*PACKET_PORTS, INTERFERENCE_PORT)
        super().__init__("mimoblind collector", collector, link.receive_antennas, 1, beacon_samples(), ports)
        self._on_packet, self._interference = on_packet, InterferenceReports(self, link.sample_rate)
        self.subscribe("pool", self._accept)

    def process(self, samples: np.ndarray, tags: list[Tag]) -> None:
        super().process(samples, tags)
        if self.node.link.front_end:
            self._interference.advance(samples.shape[1], self.node.interferers)

    def _accept(self, message: Any) -> None:
        payload, metadata = read_pdu(message)
        named = str(metadata.get("transmitter"))
        queues = [queue for sender, queue in self.node.pool.items() if named in (str(sender), "None", "()")]
        if not queues:
            raise InputError(f"transmitter = {named} has no data of its own in this link. Leave the key out.")
        for queue in queues:
            queue.put(payload)

    def _change_link(self, link: Link) -> None:
        raise InputError("a synchronised collector keeps the link that it started with. Restart the flowgraph.")

    def _deliver(self, packet: Packet) -> None:
        if self._on_packet is not None:
            self._on_packet(packet)
        publish_packet(self, packet)
