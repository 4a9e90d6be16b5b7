"""Record a radio's antennas, or a gr-zeromq stream, as SigMF with the true rate, frequency and time.

Each gap starts a new capture. The recording replays even if the command is killed or the disk fills.
"""

import argparse
from contextlib import closing
from pathlib import Path

from mimoblind import InputError, load_link

from ..console import terminal
from ..flags import options, radio_options
from ..inputs.live_input import LiveInput

_MAX_CHANNELS = 256


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("link", metavar="LINK", nargs="?", help="link file, which gives the rate and the channels")
    parser.add_argument("-o", "--output", metavar="RECORDING", type=Path, help="name of the recording")
    parser.add_argument("--rate", metavar="S/S", type=radio_options.positive, help="sample rate, without a LINK")
    parser.add_argument("--channels", metavar="N", type=radio_options.count, help="antennas (the link's, or 1)")
    parser.add_argument("--duration", metavar="SECONDS", type=radio_options.positive, help="default: until Ctrl-C")
    options.add_force(parser)
    radio_options.add_radio(parser, "rx")
    radio_options.add_iq_sockets(parser, source=True, sink=True)


def run(arguments: argparse.Namespace) -> None:
    link = load_link(arguments.link) if arguments.link else None
    if (link is None) == (arguments.rate is None):
        raise InputError("the sample rate comes from a LINK or from --rate. Give one of them.")
    if not arguments.output and not arguments.zmq_out:
        raise InputError("the samples have nowhere to go. Give -o RECORDING, or --zmq-out ADDRESS.")
    rate = arguments.rate if link is None else link.sample_rate
    channels = arguments.channels or (1 if link is None else link.receive_antennas)
    if channels > _MAX_CHANNELS or rate > 1e9:
        raise InputError(f"that is over the limits of {_MAX_CHANNELS} channels and 1e9 samples per second. Use less.")
    source = LiveInput(arguments, rate, channels)

    from gnuradio.mimoblind import sigmf_sink
    from gnuradio.mimoblind.radio.iq_sockets import iq_sink
    from gnuradio.mimoblind.runtime.flowgraph import Flowgraph

    from mimoblind.outputs import claim_outputs
    from mimoblind.recordings import sigmf_paths

    if arguments.output:
        claim_outputs(sigmf_paths(arguments.output), arguments.force, [arguments.link] if link else [])
    graph, sink = Flowgraph(), None
    with closing(source):
        stream = source.open(graph)
        if arguments.zmq_out:
            socket = iq_sink(arguments.zmq_out, channels, arguments.zmq_pubsub, not arguments.zmq_no_tags)
            graph.connect(stream, socket)
        if arguments.output:
            sink = sigmf_sink(arguments.output, rate, channels, link, arguments.frequency, overwrite=True, vector=True)
            graph.connect(stream, sink)
        terminal.say(f"Recording {channels * rate * 8 / 1e6:g} MB per second. Ctrl-C stops.")
        source.run(graph)
    if sink is not None:
        writer = sink.writer
        terminal.say(f"{writer.meta_path}: {writer.samples} samples, {writer.samples / rate:g} s, {sink.gaps} gaps")
