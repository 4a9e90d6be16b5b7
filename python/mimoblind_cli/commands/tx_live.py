"""The part of tx that sends to a radio or a socket."""

import argparse
from collections.abc import Iterable
from contextlib import closing, suppress
from itertools import chain, repeat

from mimoblind import InputError, Link

from ..console import terminal
from ..flags import radio_options
from ..inputs.payloads import cut, read_payload_file


def add_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("while sending")
    group.add_argument("--index", metavar="K", type=int, help="which transmitter this is (0; for duplex, 1)")
    group.add_argument("--repeat", action="store_true", help="send the file again and again, until Ctrl-C")
    radio_options.add_radio(parser, "tx")
    radio_options.add_iq_sockets(parser, sink=True)


def is_requested(arguments: argparse.Namespace) -> bool:
    radio = radio_options.radio_flag(arguments)
    if sum(place is not None for place in (arguments.output, radio, arguments.zmq_out)) != 1:
        raise InputError("the bursts need one place to go. Give -o DIR, --usrp, --soapy or --zmq-out ADDRESS.")
    if radio is None and (flags := radio_options.radio_flags_given(arguments)):
        raise InputError(f"{flags[0]} is for a radio. Add --usrp or --soapy, or leave it out.")
    if arguments.output is not None and (arguments.index is not None or arguments.repeat):
        raise InputError("--index and --repeat are for a radio and --zmq-out. With -o, leave them out.")
    return arguments.output is None


def transmit(link: Link, arguments: argparse.Namespace) -> None:
    index = (link.senders[0] or 0) if arguments.index is None else arguments.index
    link.check_transmitter(index)
    if len(arguments.files) != 1:
        raise InputError(f"one transmitter sends one FILE, but got {len(arguments.files)}. Choose it with --index.")
    data = read_payload_file(arguments.files[0])
    passes = repeat(data) if arguments.repeat else [data]
    packets = chain.from_iterable(cut(link, each) for each in passes)
    (_send_on_radio if arguments.zmq_out is None else _send_on_socket)(link, index, packets, arguments)


def _send_on_radio(link: Link, index: int, packets: Iterable[bytes], arguments: argparse.Namespace) -> None:
    settings = radio_options.radio_settings(arguments)

    from gnuradio.mimoblind.radio.timed_transmitter import timed_transmitter
    from gnuradio.mimoblind.runtime.flowgraph import Flowgraph

    sender, graph = timed_transmitter(link, index, arguments.gap, packets), Flowgraph()
    radio = radio_options.open_radio(settings, link.sample_rate, transmit=link.transmit_antennas)
    with closing(radio), suppress(KeyboardInterrupt):
        sender.attach(radio)
        radio.connect_transmitter(graph, sender)
        radio.run(graph, lambda: False)
    terminal.say(f"{sender.sent} bursts sent; trouble: {sender.health}")


def _send_on_socket(link: Link, index: int, packets: Iterable[bytes], arguments: argparse.Namespace) -> None:
    from gnuradio import blocks, gr
    from gnuradio.mimoblind import transmitter
    from gnuradio.mimoblind.radio.iq_sockets import iq_sink
    from gnuradio.mimoblind.runtime.flowgraph import Flowgraph

    sender, graph, antennas = (
        transmitter(link, index, arguments.gap, packets=packets),
        Flowgraph(),
        link.transmit_antennas,
    )
    stages = [blocks.streams_to_vector(gr.sizeof_gr_complex, antennas)]
    if arguments.zmq_pubsub:  # nothing else would hold the transmitter back
        stages.append(blocks.throttle(gr.sizeof_gr_complex * antennas, link.sample_rate))
    graph.join([sender], stages[0])
    graph.connect(*stages, iq_sink(arguments.zmq_out, antennas, arguments.zmq_pubsub, not arguments.zmq_no_tags))
    terminal.say(f"Sending to whoever connects to {arguments.zmq_out}")
    with suppress(KeyboardInterrupt):
        graph.run_to_end()
    terminal.say(f"{sender.sent} bursts sent")
