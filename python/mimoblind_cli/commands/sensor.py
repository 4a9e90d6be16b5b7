"""Run one transmitter of a link on a USRP, in step with the others. It sends only what the collector orders."""

from __future__ import annotations

import argparse
import time
from contextlib import closing, suppress
from typing import TYPE_CHECKING

from mimoblind import load_link
from mimoblind.network import CONTROL_ADDRESS

from ..console import terminal
from ..flags import options, radio_options
from ..inputs.payloads import cut, read_payload_file

if TYPE_CHECKING:
    from mimoblind.sync.sensor import Sensor

_REPORT_SECONDS = 5.0
_HINTS = {
    "waiting for the collector": "check that it runs, its address, and that both ends have the same keys",
    "searching for the beacon": "raise the collector's --tx-gain or this --rx-gain",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_link(parser)
    parser.add_argument("--index", metavar="K", type=int, required=True, help="this sensor's number, from 0")
    parser.add_argument("--data", metavar="FILE", help="send this, not the collector's data; not for cooperative")
    parser.add_argument("--collector", metavar="ADDRESS", default=CONTROL_ADDRESS, help="HOST[:PORT] (%(default)s)")
    radio_options.add_keys(parser)
    radio_options.add_radio(parser, "rx", "tx")


def run(arguments: argparse.Namespace) -> None:
    link = load_link(arguments.link)
    link.check_transmitter(arguments.index)
    settings = radio_options.radio_settings(arguments)
    own_data = cut(link, read_payload_file(arguments.data)) if arguments.data else False

    from gnuradio.mimoblind import sync_sensor
    from gnuradio.mimoblind.radio.usrp import Radio
    from gnuradio.mimoblind.runtime.flowgraph import Flowgraph

    terminal.say_if_compiling(link.scheme)
    last_pps = None if settings.time_source == "internal" else lambda: radio.get_time_last_pps()
    block = sync_sensor(
        link, arguments.index, settings.frequency, arguments.collector, arguments.keys, own_data, last_pps
    )
    with closing(block):
        radio: Radio = radio_options.open_radio(settings, link.sample_rate, 1, link.transmit_antennas)
        with closing(radio), suppress(KeyboardInterrupt):
            graph = Flowgraph()
            radio.connect_receiver(graph, block)
            radio.connect_transmitter(graph, block)
            radio.driver.keep_pace_with(block)
            radio.run(graph, _Reporter(block.node).tick)
    terminal.say(f"{block.node.sent} bursts sent; trouble: {block.node.health}")


class _Reporter:
    """Prints a line when the sensor's state changes, and every few seconds."""

    def __init__(self, sensor: Sensor) -> None:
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
            if sensor.mistimed > self._mistimed:
                terminal.say("The collector's time is not this radio's. With a PPS, run NTP on every computer.")
            self._state, self._said, self._mistimed = state, time.monotonic(), sensor.mistimed
        return sensor.finished
