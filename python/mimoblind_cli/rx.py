"""Decode the packets in a recording."""

import argparse
from contextlib import closing
from pathlib import Path

from mimoblind import InputError, load_link

from . import options, rx_live, terminal


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_link(parser)
    parser.add_argument(
        "recordings",
        metavar="RECORDING",
        nargs="*",
        help="one multi-channel recording, or one file an antenna",
    )
    parser.add_argument("--format", choices=("cf32", "cs16", "cs8", "cu8"), help="sample format of raw files")
    parser.add_argument("--own", metavar="RECORDING", help="for duplex: what this node sent")
    parser.add_argument("--json", action="store_true", help="print one JSON object a packet, good or bad")
    parser.add_argument("-o", "--output", metavar="FILE", type=Path, help="write the good payloads, in order")
    options.add_force(parser)
    rx_live.add_arguments(parser)


def run(arguments: argparse.Namespace) -> None:
    link = load_link(arguments.link)
    if rx_live.is_requested(arguments):
        rx_live.receive(link, arguments)
        return
    if not arguments.recordings:
        raise InputError("there is nothing to decode. Give a RECORDING, or a radio or socket to listen to.")
    if bool(arguments.own) != bool(link.own_antennas):
        raise InputError("--own RECORDING, what this node sent, is needed for a duplex link and for no other.")

    from gnuradio.mimoblind import receiver, sigmf_source
    from gnuradio.mimoblind.flowgraph import Flowgraph

    from mimoblind.recordings import open_recording

    from .packet_output import PacketOutput

    paths = arguments.recordings + ([arguments.own] if arguments.own else [])
    recording = open_recording(paths, format=arguments.format, pad=bool(arguments.own))
    if recording.channels != link.receiver_inputs:
        raise InputError(
            f"the recording has {recording.channels} channels, but the link needs {link.receiver_inputs}. "
            "Give one file an antenna, or change receive_antennas."
        )
    terminal.say_if_compiling(link.scheme)
    inputs = [arguments.link, *recording.files]
    with closing(PacketOutput(link, arguments.json, arguments.output, arguments.force, inputs)) as output:
        graph = Flowgraph()
        graph.join([sigmf_source(recording, vector=True)], receiver(link, vector=True, on_packet=output))
        graph.run_to_end()
