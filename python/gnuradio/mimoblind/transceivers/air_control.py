"""A sensor and a collector whose only connection is the radio."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pmt

from mimoblind import InputError, Link
from mimoblind.air_control.authentication import NetworkKey
from mimoblind.air_control.collector import AirCollector, Outcome
from mimoblind.air_control.files import FileStore
from mimoblind.air_control.frames import BEACON_BYTES
from mimoblind.air_control.freshness import MAX_BEACON_AGE, Mark
from mimoblind.air_control.schedule import checked_link
from mimoblind.air_control.sensor import AirSensor
from mimoblind.air_control.tunnel import Tunnel
from mimoblind.schemes import as_link
from mimoblind.sync.beacon import beacon_samples
from mimoblind.sync.settings import SyncSettings

from ..metadata.messages import PACKET_PORTS, integer_field, make_pdu, publish_packet, read_pdu
from ..runtime.base import Tag
from .node_block import NodeBlock

_QUEUE_FULL = "a megabyte of PDUs is already waiting. Send more slowly than the link's goodput."


class air_sensor(NodeBlock):
    """Sensor `index` of a cooperative link under air control. One input and one output.

    PDUs at its port `uplink` go to the collector, and the collector's come out of `downlink`. It also sends the
    file's content `data`, and carries the IP of the interface `tun`. `state` is the folder in which it remembers the
    newest beacon. The collector's time must be within `max_beacon_age` seconds of this computer's, unless that is 0.
    """

    node: AirSensor

    def __init__(
        self,
        link: Link | str | Path,
        index: int,
        frequency: float,
        keys: str | Path | None,
        data: bytes | None = None,
        tun: str | None = None,
        state: str | Path | None = None,
        max_beacon_age: float = MAX_BEACON_AGE,
    ) -> None:
        link = checked_link(as_link(link))
        link.check_transmitter(index)
        key = NetworkKey.load(keys, "sensor")
        sensor = AirSensor(
            link,
            index,
            frequency,
            key,
            Mark.of(key, f"sensor{index}", state),
            data=data,
            tunnel=Tunnel(tun) if tun else None,
            max_beacon_age=max_beacon_age,
            on_pdu=lambda message: self.publish("downlink", make_pdu(message)),
        )
        longest = max(len(sensor.schedule.share), len(sensor.schedule.relay))
        super().__init__("mimoblind sensor", sensor, 1, 1, longest, ["downlink"])
        self.warns_of_beacons = True
        self.subscribe("uplink", self._accept)

    def process(self, samples: np.ndarray, tags: list[Tag]) -> None:
        super().process(samples, tags)
        if self.warns_of_beacons and self.node.protocol.objection:
            self.warn_once(f"ignoring beacons: {self.node.protocol.objection}.")

    def _accept(self, message: Any) -> None:
        if not self.node.send(read_pdu(message)[0]):
            raise InputError(_QUEUE_FULL)


class air_collector(NodeBlock):
    """The collector of a cooperative link under air control. One input per antenna; the output is the beacon.

    The sensors' PDUs come out of `uplink`, each sensor's in order and with its number as `transmitter`. PDUs at
    `downlink` go to the sensor that their `transmitter` names, or else to all. `packets`, `failed` and `symbols`
    report on each turn, as those of `receiver` do. Files go to `files`, and IP to the interface `tun`. `state` is the
    folder in which it remembers its epoch.
    """

    node: AirCollector

    def __init__(
        self,
        link: Link | str | Path,
        frequency: float,
        keys: str | Path | None,
        files: FileStore | None = None,
        tun: str | None = None,
        state: str | Path | None = None,
        slot: float = 0.0,
        lead: float = 0.1,
        on_outcome: Callable[[Outcome], None] = lambda outcome: None,
    ) -> None:
        link, settings = checked_link(as_link(link)), SyncSettings(slot=slot, lead=lead)
        key = NetworkKey.load(keys, "collector")
        collector = AirCollector(
            link,
            frequency,
            settings,
            key,
            Mark.of(key, "collector", state),
            files=files,
            tunnel=Tunnel(tun) if tun else None,
            on_pdu=lambda sensor, message: self.publish("uplink", make_pdu(message, transmitter=sensor)),
            on_outcome=self._report,
        )
        beacon = beacon_samples(BEACON_BYTES)
        super().__init__("mimoblind collector", collector, link.receive_antennas, 1, beacon, ["uplink", *PACKET_PORTS])
        self._on_outcome, self._delivered = on_outcome, [0] * link.transmitters
        self.subscribe("downlink", self._accept)

    def _accept(self, message: Any) -> None:
        payload, metadata = read_pdu(message)
        sensors = list(range(self.node.link.transmitters))
        if not pmt.is_null(metadata.get("transmitter", pmt.PMT_NIL)):
            if (named := integer_field(pmt.car(message), "transmitter")) is None:
                raise InputError("its transmitter is not a whole number. Give a sensor's, or leave the key out.")
            sensors = [named]
        if not all([self.node.send(sensor, payload) for sensor in sensors]):  # noqa: C419
            raise InputError(_QUEUE_FULL)

    def _report(self, outcome: Outcome) -> None:
        self._on_outcome(outcome)
        packet, sensor = outcome.as_packet(), outcome.attempt.turn.order.sensor
        # Frames without data use up numbers too, which Link Monitor would count as losses.
        publish_packet(self, replace(packet, sequence=self._delivered[sensor] if packet.crc_ok else None))
        self._delivered[sensor] += packet.crc_ok
