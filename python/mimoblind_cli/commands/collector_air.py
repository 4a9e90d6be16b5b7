"""`collector --control air`: it takes the sensors' files and IP, and ends well only if every file is verified."""

from __future__ import annotations

import argparse
from collections import deque
from collections.abc import Callable
from contextlib import ExitStack, closing, suppress
from typing import TYPE_CHECKING

from mimoblind import InputError, load_link

from ..console import terminal
from ..flags import radio_options

if TYPE_CHECKING:
    from mimoblind.air_control.collector import AirCollector, Outcome


def run(arguments: argparse.Namespace) -> None:
    link, settings = load_link(arguments.link), radio_options.radio_settings(arguments)
    if arguments.quorum is not None and not (arguments.output and 1 <= arguments.quorum <= link.transmitters):
        raise InputError(f"--quorum counts the files to wait for. Give 1 to {link.transmitters}, and -o to name them.")

    from gnuradio.mimoblind import air_collector

    from mimoblind.air_control.files import FileStore
    from mimoblind.air_control.schedule import check_sync
    from mimoblind.diagnosis.interference import interference_summary
    from mimoblind.outputs import claim_outputs
    from mimoblind.recordings import sigmf_paths
    from mimoblind.sync.settings import SyncSettings

    from ..console.air_table import AirTable
    from ..outputs.collector_graph import collector_graph

    check_sync(sync := SyncSettings.from_mapping(radio_options.sync_keys(arguments)))
    claim_outputs(sigmf_paths(arguments.record) if arguments.record else (), arguments.force, [arguments.link])
    terminal.say_if_compiling(link.scheme)
    outcomes: deque[Outcome] = deque(maxlen=None if arguments.json else 0)
    with ExitStack() as stack:
        files = stack.enter_context(closing(FileStore(arguments.output, link.transmitters, arguments.force)))
        block = air_collector(
            link,
            settings.frequency,
            arguments.keys,
            files,
            arguments.tun,
            arguments.state,
            sync.slot,
            sync.lead,
            outcomes.append,
        )
        collector: AirCollector = block.node
        radio = radio_options.open_radio(settings, link.sample_rate, link.receive_antennas, 1)
        stack.enter_context(closing(radio))
        graph = collector_graph(radio, block, link, arguments.record)
        keeping = f"files go to {arguments.output}.txK" if arguments.output else "without -o, files are not kept"
        terminal.say(f"Slots of {1e3 * collector.schedule.slot_seconds:g} ms; {keeping}")
        if arguments.output:
            collector.finish_with_files(arguments.quorum)
        check_timeout = _timeout_check(collector, arguments.timeout, radio.driver.monotonic)
        with closing(AirTable(collector, outcomes)) as table, suppress(KeyboardInterrupt):

            def tick() -> bool:
                table.update()
                check_timeout()
                return collector.finished

            radio.run(graph, tick)
        for line in interference_summary(collector.interferers):
            terminal.say(line)
        if arguments.output:
            _check_files(collector, arguments.quorum)
        files.close(is_done=True)


def _timeout_check(collector: AirCollector, seconds: float | None, clock: Callable[[], float]) -> Callable[[], None]:
    """Return a function that raises TimeoutError once no data has arrived for so long."""
    packets, since = 0, clock()

    def check() -> None:
        nonlocal packets, since
        members = collector.protocol.members
        if (arrived := sum(member.tally.originated for member in members)) != packets:
            packets, since = arrived, clock()
        elif seconds is not None and clock() - since > seconds and not collector.finished:
            states = ", ".join(f"sensor {member.index} is {member.state}" for member in members)
            states += "".join(f"; {reason}" for reason in _unfinished(collector))
            raise TimeoutError(f"no data has arrived for {seconds:g} seconds: {states}.")

    return check


def _check_files(collector: AirCollector, quorum: int | None) -> None:
    protocol, reasons = collector.protocol, _unfinished(collector)
    if not reasons and not protocol.files_are_in(quorum):
        reasons = [f"{len(protocol.files.whole)} of the {quorum or len(protocol.members)} sensors have delivered one"]
    if reasons:
        raise OSError(f"not every file is verified: {'; '.join(reasons)}. The same command goes on from here.")


def _unfinished(collector: AirCollector) -> list[str]:
    """Say of each file that is known of, and not verified, how far it has come."""
    protocol = collector.protocol
    files, reasons = protocol.files, []
    for member in protocol.members:
        transfer = files.transfers.get(member.index)
        if member.index in files.refusals:
            reasons.append(f"sensor {member.index} is refused, as {files.refusals[member.index]}")
        elif transfer is not None and not transfer.is_whole:
            reasons.append(f"sensor {member.index} has sent {transfer.received} of {transfer.offer.length} bytes")
        elif transfer is None and member.has_file:
            reasons.append(f"sensor {member.index} has not begun its own")
    return reasons
