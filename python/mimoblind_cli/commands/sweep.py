"""Measure packet loss over a grid of link and channel settings. The same command resumes an interrupted sweep.

With --vary method=A,B it compares methods on the same bursts, also by their bit, channel and offset errors.
"""

import argparse
import time
from pathlib import Path
from typing import TYPE_CHECKING

from mimoblind import load_link

from ..console import terminal
from ..console.interrupts import unfinished
from ..flags import options
from ..flags.vary import varied_keys
from ..outputs.sweep_table import print_table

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
    from rich import progress

    from mimoblind.studies import sweep

    link, vary = load_link(arguments.link), varied_keys(arguments.vary or ["snr=-4:16:2"])
    if hasattr(link, "delay_spread") and any(key.lower().replace("-", "_") == "delay_spread" for key in vary):
        terminal.say("delay_spread is this link's own key. For the channel's, write --vary channel.delay_spread=...")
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
            vary,
            arguments.output,
            channel=options.channel_keys(arguments),
            errors=arguments.errors,
            packets=arguments.packets,
            workers=arguments.workers,
            scheduler=arguments.scheduler,
            restart=arguments.force,
            progress=show,
        )
    print_table(points)
    terminal.say(f"wrote {arguments.output / 'sweep.csv'}, .png and .pdf")
