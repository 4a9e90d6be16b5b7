"""The part of rx that listens to a radio or a socket."""

import argparse
from contextlib import closing
from pathlib import Path

from mimoblind import InputError, Link

from ..console import terminal
from ..flags import radio_options
from ..inputs.live_input import LiveInput


def add_arguments(parser: argparse.ArgumentParser) -> None:
    radio_options.add_radio(parser, "rx", "tx")
    radio_options.add_iq_sockets(parser, source=True)
    group = parser.add_argument_group("while listening", "Ctrl-C stops. For duplex, a USRP also transmits --own.")
    group.add_argument("--duration", metavar="SECONDS", type=radio_options.positive, help="stop after so many")
    group.add_argument("--packets", metavar="N", type=radio_options.count, help="stop once so many good ones came")
    group.add_argument("--record", metavar="RECORDING", type=Path, help="also save the samples as SigMF")


def is_requested(arguments: argparse.Namespace) -> bool:
    live = arguments.usrp is not None or bool(arguments.zmq_in)
    flags = [f"--{key}" for key in ("duration", "packets", "record", "idle") if getattr(arguments, key) is not None]
    if not live and (flags := flags + radio_options.radio_flags_given(arguments)):
        raise InputError(f"{flags[0]} is for a live source. Add --usrp or --zmq-in, or leave it out.")
    return live


def receive(link: Link, arguments: argparse.Namespace) -> None:
    on_radio = arguments.usrp is not None
    if arguments.recordings:
        raise InputError("a RECORDING and a live source cannot be decoded together. Give one.")
    if bool(arguments.own) != (on_radio and bool(link.own_antennas)):
        raise InputError(
            "--own RECORDING, which the USRP then transmits, is needed for a duplex link on a USRP and for no other. "
            "Over --zmq-in, a duplex node's own samples follow its antennas in the vector."
        )
    channels = link.receive_antennas if on_radio else link.receiver_inputs
    source = LiveInput(arguments, link.sample_rate, channels)

    from gnuradio.mimoblind import receiver, sigmf_sink
    from gnuradio.mimoblind.radio.own_signal import load_own, own_joiner, own_sender
    from gnuradio.mimoblind.runtime.flowgraph import Flowgraph

    from mimoblind.diagnosis.interference import interference_summary
    from mimoblind.outputs import claim_outputs
    from mimoblind.recordings import open_recording, sigmf_paths
    from mimoblind.sync.node import Health

    from ..outputs.packet_output import PacketOutput

    inputs = [arguments.link, *(sigmf_paths(arguments.own) if arguments.own else ())]
    outputs = sigmf_paths(arguments.record) if arguments.record else ()
    claim_outputs(outputs, arguments.force, inputs)
    own = load_own(open_recording(arguments.own), link.own_antennas, link.sample_rate) if arguments.own else None
    terminal.say_if_compiling(link.scheme)
    graph = Flowgraph()
    with closing(source):
        stream = source.open(graph, transmit=0 if own is None else len(own))
        if own is not None and (radio := source.radio) is not None:
            sender, joiner = own_sender(own, radio), own_joiner(own, channels, radio)
            radio.connect_transmitter(graph, sender)
            radio.driver.keep_pace_with(sender)
            graph.connect(stream, joiner)
            stream = joiner
        strict = arguments.require_complete
        with closing(PacketOutput(link, arguments.json, arguments.output, arguments.force, inputs, strict)) as output:
            live = source.radio is not None and source.radio.driver.is_real_time
            decoder = receiver(link, vector=True, live=live, on_packet=output)
            graph.connect(stream, decoder)
            if arguments.record:
                rows, frequency = link.receiver_inputs, arguments.frequency
                graph.connect(stream, sigmf_sink(arguments.record, link.sample_rate, rows, link, frequency, True, True))
            source.run(graph, lambda: output.good >= (arguments.packets or float("inf")))
            decoder.finish()
    health = Health() if own is None else sender.health
    health.overflows = decoder.counts.gaps
    terminal.say(f"{decoder.counts.samples} samples received; trouble: {health}")
    if decoder.shed_bursts or decoder.shed_samples:
        terminal.say(f"{decoder.shed_bursts} bursts and {decoder.shed_samples} samples skipped to keep up")
    for line in interference_summary(decoder.interferers):
        terminal.say(line)
    output.check()
