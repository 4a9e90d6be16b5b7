"""Make the CurveZMQ keys that let sensors and listeners on other computers reach the collector, and nobody else."""

import argparse
from pathlib import Path

from ..console import terminal
from ..flags import options


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", metavar="DIR", type=Path, help="where to put the three folders of keys")
    options.add_force(parser)


def run(arguments: argparse.Namespace) -> None:
    from mimoblind.network.keys import make_keys

    make_keys(arguments.folder, arguments.force)
    terminal.say(f"{arguments.folder / 'collector'}: keep it on the collector's computer")
    terminal.say(f"{arguments.folder / 'sensor'}: copy it to each sensor's computer")
    terminal.say(f"{arguments.folder / 'listener'}: for programs that only read the feed")
    terminal.say("Give each command its folder with --keys.")
