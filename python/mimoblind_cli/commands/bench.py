"""Measure the highest sample rate that this machine sustains for a link, through the flowgraph that rx runs."""

import argparse
import json
from pathlib import Path

from mimoblind import InputError, load_link, make_link, scheme_names
from mimoblind.schemes import SCHEMES

from ..console import terminal
from ..flags import options

_MAX_SECONDS = 60


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("link", metavar="LINK", nargs="?", default=SCHEMES[0], help="link file, or a scheme's name")
    parser.add_argument("--seconds", metavar="SECONDS", type=float, default=3.0, help="length of the signal (3)")
    parser.add_argument("--json", action="store_true", help="print one JSON object")
    options.add_channel_flags(parser)


def run(arguments: argparse.Namespace) -> None:
    named = arguments.link in scheme_names() and not Path(arguments.link).is_file()
    link = make_link(arguments.link) if named else load_link(arguments.link)
    if not 0 < arguments.seconds <= _MAX_SECONDS:
        raise InputError(f"--seconds {arguments.seconds:g} is not allowed. Use more than 0, up to {_MAX_SECONDS}.")

    from gnuradio.mimoblind.simulation.speed import measure

    terminal.say_if_compiling(link.scheme)
    terminal.say(f"Replaying a simulated {link} link whose bursts fill half the time.")
    speed = measure(link.replace(sounding=False), arguments.seconds, **options.channel_keys(arguments))
    if arguments.json:
        fields = {"sample_rate": speed.rate, "real_time": speed.rate / link.sample_rate, "loss_rate": speed.loss_rate}
        print(json.dumps(fields | {"latency_seconds": speed.latency, "memory_bytes": speed.memory}))
        return
    print(
        f"sustains  {speed.rate / 1e6:.2f} MS/s per antenna: {speed.rate / link.sample_rate:.1f} times this link's rate"
    )
    print(f"lost      {speed.loss_rate:.1%} of the packets")
    if speed.latency is not None:
        print(f"latency   {speed.latency * 1e3:.1f} ms from the end of a burst to its packet")
    if speed.memory is not None:
        print(f"memory    {speed.memory / 1e6:.0f} MB at the peak")
    if speed.rate < 1.3 * link.sample_rate:
        print("That leaves a radio's driver too little time. Lower sample_rate, or record and replay.")
