"""Measure packet loss over a grid of link and channel settings. The same command resumes an interrupted sweep."""

import argparse
import math
import time
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mimoblind import InputError, load_link
from mimoblind.quantities import parse_number

from ..console import terminal
from ..console.interrupts import unfinished
from ..flags import options

if TYPE_CHECKING:
    from mimoblind.studies import SweepPoint

_LOG_SECONDS = 10  # between lines of progress where there is no terminal for a bar


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_link(parser)
    parser.add_argument(
        "--vary",
        metavar="KEY=VALUES",
        action="append",
        help="such as snr=0:10:2 (from, to, step) or modulation=bpsk,qpsk; repeat it for a grid (snr=-4:16:2)",
    )
    parser.add_argument(
        "-o", "--output", metavar="DIR", type=options.output_folder, default=Path("sweep"), help="folder (sweep)"
    )
    parser.add_argument("--errors", metavar="N", type=int, default=100, help="stop a point once N are lost (100)")
    parser.add_argument("--packets", metavar="N", type=int, default=5000, help="or once each sender has sent N (5000)")
    parser.add_argument("-f", "--force", action="store_true", help="discard the folder's sweep and start again")
    options.add_workers(parser)
    options.add_channel_flags(parser)


def run(arguments: argparse.Namespace) -> None:
    from rich import box, progress
    from rich.table import Table

    from mimoblind.studies import sweep
    from mimoblind.studies.sweep_results import table_rows

    link, pairs = load_link(arguments.link), [_parse(text) for text in arguments.vary or ["snr=-4:16:2"]]
    if len(dict(pairs)) < len(pairs):
        raise InputError("a key is varied twice. Give all its values at once, as in snr=0,5,10.")
    console, logged = terminal.console(stderr=True), time.monotonic()
    bar = progress.Progress(console=console, transient=True, disable=not console.is_terminal)
    task = bar.add_task("sweep")

    def show(points: list["SweepPoint"]) -> None:
        nonlocal logged
        most = arguments.packets * len(link.senders)
        shares = [p.finished or min(max(p.lost / arguments.errors, p.sent / most), 0.99) for p in points]
        status = f"{sum(p.finished for p in points)} of {len(points)} points, {sum(p.sent for p in points)} packets"
        bar.update(task, description=status, completed=sum(shares), total=len(points))
        if not console.is_terminal and time.monotonic() - logged > _LOG_SECONDS:
            logged = time.monotonic()
            terminal.say(status)

    with bar, unfinished(f"the sweep in {arguments.output}, which the same command resumes"):
        points = sweep(
            link,
            dict(pairs),
            arguments.output,
            channel=options.channel_keys(arguments),
            errors=arguments.errors,
            packets=arguments.packets,
            workers=arguments.workers,
            scheduler=arguments.scheduler,
            restart=arguments.force,
            progress=show,
        )
    headings, *rows = (row[:-1] for row in table_rows(points))
    table = Table(*headings, box=box.SIMPLE_HEAD, pad_edge=False)
    for row in rows:
        table.add_row(*row)
    terminal.console().print(table)
    terminal.say(f"wrote {arguments.output / 'sweep.csv'}, .png and .pdf")


def _parse(text: str) -> tuple[str, list[Any]]:
    key, _, values = text.partition("=")
    if not values.strip():
        raise InputError(f"--vary {text} has no values. Write KEY=FROM:TO:STEP or KEY=A,B,C.")
    return key, [value for part in values.split(",") for value in (_steps(part) if ":" in part else [_value(part)])]


def _steps(text: str) -> list[Any]:
    from mimoblind.studies.grid import MAX_POINTS

    with suppress(ValueError, TypeError, ArithmeticError):
        first, last, step = (float(_value(part)) for part in (text + ":1" * (text.count(":") == 1)).split(":"))
        count = math.floor((last - first) / step + 1e-9) + 1
        if 1 <= count <= MAX_POINTS:
            return [_value(f"{first + index * step:.12g}") for index in range(count)]
    raise InputError(f"{text} is not a range of 1 to {MAX_POINTS} values. Write FROM:TO:STEP, as in 0:10:2.")


def _value(text: str) -> Any:
    for kind in (int, float, complex, parse_number):
        with suppress(ValueError):
            return kind(text)
    return {"true": True, "false": False}.get(text.strip().lower(), text.strip())
