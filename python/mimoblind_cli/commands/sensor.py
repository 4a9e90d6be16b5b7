"""Run one transmitter of a link on a radio with hardware time, in step with the others.

It sends only what the collector grants. With --control air it sends its own data, and helps its neighbours to send
theirs until it is stopped.
"""

from __future__ import annotations

import argparse
import time
from contextlib import closing, suppress
from typing import TYPE_CHECKING

from mimoblind import load_link
from mimoblind.network import CONTROL_ADDRESS

from ..console import terminal
from ..flags import air_options, options, radio_options
from ..inputs.payloads import cut, read_payload_file

if TYPE_CHECKING:
    from mimoblind.air_control.sensor import AirSensor
    from mimoblind.sync.sensor import Sensor

_REPORT_SECONDS = 5.0
_HINTS = {
    "waiting for the collector": "check that it runs, its address, and that both ends have the same keys",
    "searching for the beacon": "raise the collector's --tx-gain or this --rx-gain",
    "joining": "the collector does not hear this sensor; raise this --tx-gain or its --rx-gain",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_link(parser)
    parser.add_argument("--index", metavar="K", type=int, required=True, help="this sensor's number, from 0")
    parser.add_argument("--data", metavar="FILE", help="its own data; for cooperative, only with --control air")
    parser.add_argument("--collector", metavar="ADDRESS", default=CONTROL_ADDRESS, help="HOST[:PORT] (%(default)s)")
    radio_options.add_keys(parser)
    air_options.add_node(parser, is_sensor=True)
    radio_options.add_radio(parser, "rx", "tx")


def run(arguments: argparse.Namespace) -> None:
    link = load_link(arguments.link)
    link.check_transmitter(arguments.index)
    settings = radio_options.radio_settings(arguments)
    is_air = air_options.uses_air(arguments, collector=CONTROL_ADDRESS)
    data = read_payload_file(arguments.data) if arguments.data else None

    from gnuradio.mimoblind import air_sensor, sync_sensor
    from gnuradio.mimoblind.radio.base import BaseRadio
    from gnuradio.mimoblind.runtime.flowgraph import Flowgraph

    terminal.say_if_compiling(link.scheme)
    node = link, arguments.index, settings.frequency
    if is_air:
        block = air_sensor(*node, arguments.keys, data, arguments.tun, arguments.state, arguments.max_beacon_age)
        block.warns_of_beacons = False
    else:
        last_pps = None if settings.time_source == "internal" else lambda: radio.get_time_last_pps()
        own_data = False if data is None else cut(link, data)
        block = sync_sensor(*node, arguments.collector, arguments.keys, own_data, last_pps)
    with closing(block):
        radio: BaseRadio = radio_options.open_radio(settings, link.sample_rate, 1, link.transmit_antennas)
        with closing(radio), suppress(KeyboardInterrupt):
            graph = Flowgraph()
            radio.connect_receiver(graph, block)
            radio.connect_transmitter(graph, block)
            radio.driver.keep_pace_with(block)
            radio.run(graph, _Reporter(block.node).tick)
    terminal.say(f"{block.node.sent} bursts sent; trouble: {block.node.health}")


class _Reporter:
    """Prints a line when the sensor's state changes, and every few seconds."""

    def __init__(self, sensor: Sensor | AirSensor) -> None:
        self._sensor = sensor
        self._state, self._said, self._mistimed = "", 0.0, 0

    def tick(self) -> bool:
        sensor, state = self._sensor, self._sensor.state
        if state != self._state or time.monotonic() - self._said > _REPORT_SECONDS:
            parts = [state + (f" ({_HINTS[state]})" if state == self._state and state in _HINTS else "")]
            if (ppm := sensor.oscillator_ppm) is not None:
                parts.append(f"oscillator {ppm:+.2f} ppm")
            if (snr := sensor.beacon_snr_db) is not None:
                parts.append(f"beacon {snr:.1f} dB")
            terminal.say(f"sensor {sensor.index}: {', '.join(parts)}, {sensor.sent} bursts; trouble: {sensor.health}")
            if (mistimed := getattr(sensor, "mistimed", 0)) > self._mistimed:
                terminal.say("The collector's time is not this radio's. With a PPS, run NTP on every computer.")
            self._state, self._said, self._mistimed = state, time.monotonic(), mistimed
        return sensor.finished
