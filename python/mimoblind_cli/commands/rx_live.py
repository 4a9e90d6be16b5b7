"""The part of rx that listens to a radio or a socket."""

import argparse
from contextlib import closing
from pathlib import Path

from mimoblind import InputError, Link

from ..console import terminal
from ..flags import radio_options
from ..inputs.live_input import LiveInput

_CHEAP_RADIOS_PPM = 50.0  # two crystals, each up to 25 ppm off


def add_arguments(parser: argparse.ArgumentParser) -> None:
    radio_options.add_radio(parser, "rx", "tx")
    radio_options.add_iq_sockets(parser, source=True)
    group = parser.add_argument_group("while listening", "Ctrl-C stops. For duplex, a radio also transmits --own.")
    group.add_argument("--duration", metavar="SECONDS", type=radio_options.positive, help="stop after so many")
    group.add_argument("--packets", metavar="N", type=radio_options.count, help="stop once so many good ones came")
    group.add_argument("--record", metavar="RECORDING", type=Path, help="also save the samples as SigMF")
    group.add_argument(
        "--max-ppm",
        metavar="PPM",
        type=float,
        help=f"find and remove a common carrier offset of up to so many ppm ({_CHEAP_RADIOS_PPM:g} with --soapy, or 0)",
    )


def is_requested(arguments: argparse.Namespace) -> bool:
    live = bool(radio_options.radio_flag(arguments) or arguments.zmq_in)
    keys = ("duration", "packets", "record", "idle", "max_ppm")
    flags = [f"--{key.replace('_', '-')}" for key in keys if getattr(arguments, key) is not None]
    if not live and (flags := flags + radio_options.radio_flags_given(arguments)):
        raise InputError(f"{flags[0]} is for a live source. Add --usrp, --soapy or --zmq-in, or leave it out.")
    return live


def receive(link: Link, arguments: argparse.Namespace) -> None:
    on_radio = radio_options.radio_flag(arguments) is not None
    if arguments.recordings:
        raise InputError("a RECORDING and a live source cannot be decoded together. Give one.")
    if bool(arguments.own) != (on_radio and bool(link.own_antennas)):
        raise InputError(
            "--own RECORDING, which the radio then transmits, is needed for a duplex link on a radio "
            "and for no other. Over --zmq-in, a duplex node's own samples follow its antennas in the vector."
        )
    channels = link.receive_antennas if on_radio else link.receiver_inputs
    source = LiveInput(arguments, link.sample_rate, channels)
    reach = _common_offset_reach(link, arguments)

    from gnuradio.mimoblind import common_offset, receiver, sigmf_sink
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
        strict, full = arguments.require_complete, arguments.full_json
        output = PacketOutput(link, arguments.json, arguments.output, arguments.force, inputs, strict, full)
        with closing(output):
            live = source.radio is not None and source.radio.driver.is_real_time
            stage = common_offset(link, reach, vector=True, live=live) if reach else None
            deliver = output if stage is None else lambda packet: output(stage.restore(packet))
            decoder = receiver(link.replace(sounding=full), vector=True, live=live, on_packet=deliver)
            graph.connect(stream, *([] if stage is None else [stage]), decoder)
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


def _common_offset_reach(link: Link, arguments: argparse.Namespace) -> float:
    """Return how far to seek a common carrier offset, in Hz, or 0 where the link's own search goes as far."""
    ppm = arguments.max_ppm
    if ppm is None:
        ppm = _CHEAP_RADIOS_PPM if arguments.soapy is not None and not link.own_antennas else 0.0
    if not 0 <= ppm <= 1000:
        raise InputError(f"--max-ppm {ppm:g} is not allowed. Use 0 to 1000.")
    if ppm and arguments.frequency is None:
        raise InputError("--max-ppm is a share of the carrier. Give --frequency HZ too.")
    reach = min(1e-6 * ppm * (arguments.frequency or 0), link.sample_rate / 4)
    return reach if reach > link.max_frequency_offset else 0.0
