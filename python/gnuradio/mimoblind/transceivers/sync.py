"""A sensor and a collector that keep in step over the air, between a radio's source and its sink."""

from collections.abc import Callable, Iterable, Sequence
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np

from mimoblind import InputError, Link, Packet, make_transmitter
from mimoblind.network import CONTROL_ADDRESS
from mimoblind.schemes import as_link
from mimoblind.sync.beacon import beacon_samples
from mimoblind.sync.collector import Collector
from mimoblind.sync.pool import PacketQueue, numbered_payloads
from mimoblind.sync.sensor import Sensor
from mimoblind.sync.settings import SyncSettings

from ..metadata.interference import INTERFERENCE_PORT, InterferenceReports
from ..metadata.messages import PACKET_PORTS, publish_packet, read_pdu
from ..metadata.time_tags import exact_time
from ..runtime.base import Tag
from .node_block import NodeBlock


def _exact(last_pps: Callable[[], Any] | None) -> Callable[[], Fraction] | None:
    """Turn a function that returns a uhd.time_spec into one that returns exact seconds."""
    if last_pps is None:
        return None

    def exact_last_pps() -> Fraction:
        time = last_pps()
        return exact_time((time.get_full_secs(), time.get_frac_secs()))

    return exact_last_pps


class sync_sensor(NodeBlock):
    """Transmitter `index` of a link, steered by the collector at `address`. One input; an output per antenna.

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
    """The receiver of a link, which steers its sensors. An input per antenna; the output is the beacon.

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
