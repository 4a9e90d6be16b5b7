"""A sweep's or a comparison's table on the terminal."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from ..console import terminal

if TYPE_CHECKING:
    from mimoblind.studies import SweepPoint

_PLAIN = {name: name for name in ("sent", "lost", "wrong", "loss_rate", "low", "high")}
# The file has them all. These fit a terminal.
_COMPARED = {
    **{name: name for name in ("sent", "lost", "wrong", "loss_rate")},
    "bit_error_rate": "bit errors",
    "channel_error_db": "channel (dB)",
    "offset_error_hz": "offset (Hz)",
    "estimated": "estimated",
}


def print_table(points: Sequence["SweepPoint"]) -> None:
    from rich import box
    from rich.table import Table

    from mimoblind.studies.sweep_results import table_rows

    (headings, *rows), keys = table_rows(points), len(points[0].settings)
    shown = _COMPARED if points[0].accuracy else _PLAIN
    columns = [*range(keys), *(headings.index(name, keys) for name in shown)]
    table = Table(*headings[:keys], *shown.values(), box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    for row in rows:
        table.add_row(*(row[column] for column in columns))
    terminal.console().print(table)
