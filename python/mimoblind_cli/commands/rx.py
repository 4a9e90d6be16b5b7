"""Decode the packets in a recording or from a radio. If a recording gives few or none, say what to try."""

import argparse
from pathlib import Path

from mimoblind import InputError, load_link

from ..flags import options
from ..flags.recording_options import RECORDING_HELP, add_reading_flags, reading_keys
from . import rx_live


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_link(parser)
    parser.add_argument("recordings", metavar="RECORDING", nargs="*", help=RECORDING_HELP)
    parser.add_argument("--own", metavar="RECORDING", help="for duplex: what this node sent")
    parser.add_argument("--json", action="store_true", help="print one JSON object per packet, good or bad")
    parser.add_argument(
        "--full-json", action="store_true", help="--json with the impulse response, spread, Doppler, level and EVM"
    )
    parser.add_argument(
        "-o", "--output", metavar="FILE", type=Path, help="write the payloads in order; - is standard output"
    )
    options.add_require_complete(parser)
    options.add_force(parser)
    group = add_reading_flags(parser)
    group.add_argument("--swap-iq", action="store_true", help="swap I and Q, which mirrors the spectrum")
    group.add_argument("--shift", metavar="HZ", type=float, default=0.0, help="move the spectrum up by this much")
    group = parser.add_argument_group("more about the recording")
    group.add_argument("--report", metavar="FILE.html", type=Path, help="write a page of plots and packets")
    group.add_argument("--annotations", metavar="RECORDING", help="write a SigMF copy with the packets marked")
    group.add_argument("--estimates", metavar="FILE.npz", type=Path, help="write every packet's estimates as arrays")
    rx_live.add_arguments(parser)


def run(arguments: argparse.Namespace) -> None:
    link = load_link(arguments.link)
    if rx_live.is_requested(arguments):
        _refuse_recording_flags(arguments)
        rx_live.receive(link, arguments)
        return
    if not arguments.recordings:
        raise InputError("there is nothing to decode. Give a RECORDING, or a radio or socket to listen to.")

    from .rx_replay import Replay

    Replay(link, arguments).run()


def _refuse_recording_flags(arguments: argparse.Namespace) -> None:
    for name in (*reading_keys(arguments), "swap_iq", "shift", "report", "annotations", "estimates"):
        if getattr(arguments, name):
            raise InputError(f"--{name.replace('_', '-')} is for a recording. Make one with --record, and replay it.")
