"""The collector's display: a table of its sensors, and its packets."""

from __future__ import annotations

import io
from collections import deque
from collections.abc import Callable
from contextlib import redirect_stdout
from typing import TYPE_CHECKING

from rich.console import Group

from mimoblind import Packet

from .live_table import LiveTable, table_with_notes

if TYPE_CHECKING:
    from mimoblind.sync.alignment import Alignment
    from mimoblind.sync.collector import Collector

ALIGNMENT_HEADINGS = ("offset\nHz", "delay\nsamples", "SNR\ndB")
_HEADINGS = ("sensor", "state", *ALIGNMENT_HEADINGS, "packets\nheard/sent", "trouble")


class SensorTable(LiveTable):
    def __init__(self, collector: Collector, packets: deque[Packet], output: Callable[[Packet], None], as_json: bool):
        super().__init__()
        self._collector, self._packets, self._output = collector, packets, output
        self._as_json, self._latest = as_json, ""

    def _write_packets(self) -> None:
        with redirect_stdout(io.StringIO()) as lines:
            for _ in range(len(self._packets)):
                self._output(self._packets.popleft())
        if not (text := lines.getvalue()):
            return
        if self._as_json or not self._shares_screen:
            self._print(text)
        else:
            self._latest = text.splitlines()[-1].rpartition("dB")[2].strip()

    def _render(self) -> Group:
        collector = self._collector
        rows = [
            (str(each.index), each.state, *alignment_cells(each), f"{each.heard}/{each.ordered}", str(each.health))
            for each in collector.sensors
        ]
        notes = [f"collector: {collector.good} good, {collector.failed} failed; trouble: {collector.health}"]
        notes += skipped_note(collector.skipped)
        if collector.hub.refused:
            notes.append(f"{collector.hub.refused} messages or clients refused")
        if self._latest:
            notes.append(f"latest packet: {self._latest}")
        return table_with_notes(_HEADINGS, rows, notes)


def alignment_cells(sensor: Alignment) -> tuple[str, str, str]:
    if (error := sensor.error) is None or sensor.snr_db is None:
        return "-", "-", "-"
    return f"{error.offset_hz:+.1f}", f"{error.delay_samples:+.2f}", f"{sensor.snr_db:.1f}"


def skipped_note(bursts: int) -> list[str]:
    return [f"{bursts} bursts skipped to keep up with the radio. Lengthen --slot."] if bursts else []
