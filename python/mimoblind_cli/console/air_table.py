"""The display of a collector with air control: who originated and who helped, retries, goodput and files."""

from __future__ import annotations

import json
from collections import deque
from typing import TYPE_CHECKING

from rich.console import Group

from .live_table import LiveTable, table_with_notes
from .sensor_table import ALIGNMENT_HEADINGS, alignment_cells, skipped_note

if TYPE_CHECKING:
    from mimoblind.air_control.collector import AirCollector, Outcome
    from mimoblind.air_control.files import Transfer

_HEADINGS = ("sensor", "state", *ALIGNMENT_HEADINGS, "originated", "helped", "retries", "goodput\nkbit/s", "file")


class AirTable(LiveTable):
    """Also prints each of `outcomes` as a line of JSON."""

    def __init__(self, collector: AirCollector, outcomes: deque[Outcome]) -> None:
        super().__init__()
        self._collector, self._outcomes = collector, outcomes

    def _write_packets(self) -> None:
        for _ in range(len(self._outcomes)):
            self._print(json.dumps(self._outcomes.popleft().to_dict()) + "\n")

    def _render(self) -> Group:
        return network_table(self._collector)


def network_table(collector: AirCollector) -> Group:
    protocol, rows = collector.protocol, []
    for member, alignment in zip(protocol.members, collector.alignments, strict=True):
        tally, file = member.tally, _progress(protocol.files.transfers.get(member.index))
        counts = map(str, (tally.originated, tally.helped, tally.retries))
        goodput = f"{collector.goodput(member.index) / 1e3:.1f}"
        rows.append((str(member.index), member.state, *alignment_cells(alignment), *counts, goodput, file))
    packets = sum(member.tally.originated for member in protocol.members)
    first_try = sum(member.tally.first_try for member in protocol.members)
    notes = [
        f"collector: {packets} packets, {first_try} ({first_try / max(packets, 1):.0%}) at the first try, "
        f"{collector.goodput() / 1e3:.1f} kbit/s; trouble: {collector.health}",
        *skipped_note(collector.skipped),
        *(f"sensor {sensor} is refused, as {reason}." for sensor, reason in list(protocol.files.refusals.items())),
    ]
    if protocol.refused:
        notes.append(f"{protocol.refused} frames refused, as they were not made with these keys for their turn")
    if dropped := sum(member.outbox.dropped for member in protocol.members):
        notes.append(f"{dropped} packets for the downlink dropped, as its queue was full")
    return table_with_notes(_HEADINGS, rows, notes)


def _progress(transfer: Transfer | None) -> str:
    if transfer is None:
        return "-"
    return "verified" if transfer.is_whole else f"{100 * transfer.received // transfer.offer.length}%"
