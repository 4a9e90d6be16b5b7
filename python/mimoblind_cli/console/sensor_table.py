"""The collector's display: a table of its sensors, and its packets."""

from __future__ import annotations

import io
import sys
import time
from collections import deque
from collections.abc import Callable
from contextlib import redirect_stdout
from typing import TYPE_CHECKING

from rich import box
from rich.console import Group
from rich.live import Live
from rich.table import Table
from rich.text import Text

from mimoblind import Packet

from . import terminal

if TYPE_CHECKING:
    from mimoblind.sync.collector import Collector

_REDRAW_SECONDS, _REPRINT_SECONDS = 0.25, 10.0  # on a terminal, and into a log
_HEADINGS = ("sensor", "state", "offset\nHz", "delay\nsamples", "SNR\ndB", "packets\nheard/sent", "trouble")


class SensorTable:
    """Redraws itself on a terminal. `packets` are written from here, so that output never holds up the radio."""

    def __init__(self, collector: Collector, packets: deque[Packet], output: Callable[[Packet], None], as_json: bool):
        self._collector, self._packets, self._output = collector, packets, output
        self._console = terminal.console(stderr=True)
        self._live = Live(console=self._console, auto_refresh=False, redirect_stdout=False, transient=True)
        self._shares_screen = self._console.is_terminal and sys.stdout.isatty()
        self._as_json, self._latest, self._drawn = as_json, "", time.monotonic()
        if self._console.is_terminal:
            self._live.start()

    def update(self) -> None:
        self._write_packets()
        if time.monotonic() - self._drawn > (_REDRAW_SECONDS if self._live.is_started else _REPRINT_SECONDS):
            self._drawn = time.monotonic()
            if self._live.is_started:
                self._live.update(self._render(), refresh=True)
            else:
                self._console.print(self._render())

    def close(self) -> None:
        try:
            self._write_packets()
        finally:
            self._live.stop()
        self._console.print(self._render())

    def _write_packets(self) -> None:
        with redirect_stdout(io.StringIO()) as lines:
            for _ in range(len(self._packets)):
                self._output(self._packets.popleft())
        if not (text := lines.getvalue()):
            return
        if not self._shares_screen:
            sys.stdout.write(text)
        elif self._as_json:
            self._console.out(text, end="")
        else:
            self._latest = text.splitlines()[-1].rpartition("dB")[2].strip()

    def _render(self) -> Group:
        collector, table = self._collector, Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
        for heading in _HEADINGS:
            table.add_column(heading, justify="left" if heading in ("state", "trouble") else "right")
        for sensor in collector.sensors:
            error, snr = sensor.error, sensor.snr_db
            table.add_row(
                str(sensor.index),
                sensor.state,
                "-" if error is None else f"{error.offset_hz:+.1f}",
                "-" if error is None else f"{error.delay_samples:+.2f}",
                "-" if snr is None else f"{snr:.1f}",
                f"{sensor.heard}/{sensor.ordered}",
                str(sensor.health),
            )
        notes = [f"collector: {collector.good} good, {collector.failed} failed; trouble: {collector.health}"]
        if collector.skipped:
            notes.append(f"{collector.skipped} bursts skipped to keep up with the radio. Lengthen --slot.")
        if collector.hub.refused:
            notes.append(f"{collector.hub.refused} messages or clients refused")
        if self._latest:
            notes.append(f"latest packet: {self._latest}")
        return Group(table, *map(Text, notes))
