"""Run a link's receiver on a radio with hardware time.

It synchronises the sensors, gives them their data, and shows what arrives. With --control air the data is the
sensors' own, and sensor K's file becomes FILE.txK.
"""

from __future__ import annotations

import argparse
from collections import deque
from collections.abc import Callable
from contextlib import ExitStack, closing, suppress
from pathlib import Path
from typing import TYPE_CHECKING

from mimoblind import Packet, load_link
from mimoblind.network import CONTROL_ADDRESS, FEED_ADDRESS

from ..console import terminal
from ..flags import air_options, options, radio_options
from ..inputs.payloads import cut, read_payload_files
from . import collector_air

if TYPE_CHECKING:
    from mimoblind.sync.collector import Collector

_JOIN_WAIT = 4.0  # seconds by which sensors that were started together may differ


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_link(parser)
    add_traffic(parser, "default: until the data ends, or Ctrl-C")
    add = parser.add_argument
    add(
        "--quorum",
        metavar="N",
        type=int,
        help="sensors to wait for before the first packet (1, then briefly the rest; with --data, all). "
        "With --control air and -o, files to wait for (those of all sensors)",
    )
    add("--timeout", metavar="SECONDS", type=radio_options.positive, help="fail after so long with no sensor to send")
    network = parser.add_argument_group("network")
    network.add_argument("--bind", metavar="ADDRESS", default=CONTROL_ADDRESS, help="for sensors (%(default)s)")
    network.add_argument("--feed", metavar="ADDRESS", default=FEED_ADDRESS, help="for programs, or off (%(default)s)")
    radio_options.add_keys(network)
    air_options.add_node(parser)
    radio_options.add_sync(parser)
    radio_options.add_radio(parser, "rx", "tx")


def add_traffic(parser: argparse.ArgumentParser, packets_default: str) -> None:
    """Add the flags that say what is sent and where it goes."""
    add = parser.add_argument
    add("--packets", metavar="N", type=radio_options.count, help=f"slots of data to send ({packets_default})")
    add("--data", metavar="FILE", nargs="+", help="the common data, or one file per sensor (numbered test packets)")
    add("--json", action="store_true", help="print one JSON object per packet, as rx does")
    add("-o", "--output", metavar="FILE", type=Path, help="write the payloads in order; - is standard output")
    options.add_require_complete(parser)
    add("--record", metavar="RECORDING", type=Path, help="also save the collector's antennas as SigMF")
    options.add_force(parser)


def run(arguments: argparse.Namespace) -> None:
    if air_options.uses_air(arguments, bind=CONTROL_ADDRESS, feed=FEED_ADDRESS, data=None, packets=None):
        return collector_air.run(arguments)
    link = load_link(arguments.link)
    settings = radio_options.radio_settings(arguments)
    contents = read_payload_files(link, arguments.data)[: len(link.senders)] if arguments.data else []

    from gnuradio.mimoblind import sync_collector
    from gnuradio.mimoblind.radio.base import BaseRadio

    from mimoblind.diagnosis.interference import interference_summary
    from mimoblind.outputs import claim_outputs
    from mimoblind.recordings import sigmf_paths

    from ..console.sensor_table import SensorTable
    from ..outputs.collector_graph import collector_graph
    from ..outputs.packet_output import PacketOutput

    inputs = [arguments.link, *(arguments.data or ())]
    claim_outputs(sigmf_paths(arguments.record) if arguments.record else (), arguments.force, inputs)
    terminal.say_if_compiling(link.scheme)
    packets: deque[Packet] = deque()
    block = sync_collector(
        link.replace(sounding=False),
        settings.frequency,
        arguments.bind,
        feed=None if arguments.feed == "off" else arguments.feed,
        keys=arguments.keys,
        data=[cut(link, data) for data in contents] or "test",
        slots=arguments.packets,
        last_pps=None if settings.time_source == "internal" else lambda: radio.get_time_last_pps(),
        on_packet=packets.append,
        quorum=(link.transmitters if contents else 1) if arguments.quorum is None else arguments.quorum,
        join_wait=_JOIN_WAIT if arguments.quorum is None else 0.0,
        **radio_options.sync_keys(arguments),
    )
    collector, has_beacon = block.node, arguments.sync == "beacon"
    with ExitStack() as stack:
        stack.enter_context(closing(block))
        radio: BaseRadio = radio_options.open_radio(settings, link.sample_rate, link.receive_antennas, int(has_beacon))
        stack.enter_context(closing(radio))
        output = PacketOutput(
            link, arguments.json, arguments.output, arguments.force, inputs, arguments.require_complete
        )
        stack.enter_context(closing(output))
        stack.callback(lambda: output.expect(_packets_due(collector, contents)))
        graph = collector_graph(radio, block, link, arguments.record)
        slot, feed = 1e3 * collector.schedule.slot_seconds, collector.hub.feed_address
        terminal.say(
            f"Slots of {slot:g} ms; sensors join at {collector.hub.address}" + f"; feed at {feed}" * bool(feed)
        )
        table = stack.enter_context(closing(SensorTable(collector, packets, output, arguments.json)))
        check_timeout = _timeout_check(collector, arguments.timeout, radio.driver.monotonic)

        def tick() -> bool:
            table.update()
            check_timeout()
            return collector.finished

        with suppress(KeyboardInterrupt):
            radio.run(graph, tick)
    for line in interference_summary(collector.interferers):
        terminal.say(line)
    output.check()


def _timeout_check(collector: Collector, seconds: float | None, clock: Callable[[], float]) -> Callable[[], None]:
    """Return a function that raises TimeoutError once too few sensors have been ready for so long."""
    slots, since = 0, clock()

    def check() -> None:
        nonlocal slots, since
        if collector.quorate_slots != slots or collector.all_ordered:
            slots, since = collector.quorate_slots, clock()
        elif seconds is not None and clock() - since > seconds:
            states = ", ".join(f"sensor {sensor.index} is {sensor.state}" for sensor in collector.sensors)
            raise TimeoutError(f"no packet could be sent for {seconds:g} seconds: {states}.")

    return check


def _packets_due(collector: Collector, contents: list[bytes]) -> dict[int | None, int]:
    """Return how many packets make each sender's file whole, where the collector knows."""
    link = collector.link
    due = {sender: queue.taken for sender, queue in collector.pool.items() if collector.finished}
    due |= {sender: -(-len(data) // link.packet_size) for sender, data in zip(link.senders, contents, strict=False)}
    return {sender: n for sender, n in due.items() if sender is None or not collector.sensors[sender].has_own_data}
