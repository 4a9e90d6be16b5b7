"""Send a text over a simulated link and show it arriving, with true and estimated offsets side by side.

With --control air, show instead how four sensors that share their data reach a collector that one alone cannot.
"""

import argparse
import os
from collections.abc import Sequence
from typing import TYPE_CHECKING

from mimoblind import InputError, Link, Packet, load_link, make_link
from mimoblind.schemes import SCHEMES, as_link
from mimoblind.text import printable

from ..console import terminal
from ..flags import air_options, options
from ..inputs.payloads import cut
from . import demo_air

if TYPE_CHECKING:
    from mimoblind.channel import Draw

_MAX_TEXT_BYTES = 100_000
_COMMON_TEXT = (
    "Hello from a virtual antenna array! Each sensor runs on its own oscillator, so each one arrives with a "
    "carrier offset and a delay of its own. The collector hears their Gold codes on top of each other, tells "
    "them apart, follows every phase through the burst, and decodes the space-time code as though one "
    "transmitter had sent it."
)
_OWN_TEXT = (
    "Hello from transmitter {index}! Almost none of my symbols are known to the receiver. It has to work my "
    "channel out with the help of the very samples that carry these words, along with my carrier offset and my "
    "timing, afresh for every burst. If you can read this, transmitter {index} has been found, separated and named."
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("scheme", nargs="?", type=str.lower, help=f"{', '.join(SCHEMES)}, or a plug-in's (cooperative)")
    parser.add_argument("--link", metavar="LINK", help="link file, in place of the scheme's defaults")
    parser.add_argument("--text", help="what to send")
    air_options.add_control(parser)
    demo_air.add_arguments(parser)
    options.add_channel_flags(parser)


def run(arguments: argparse.Namespace) -> None:
    if arguments.control == "air":
        return demo_air.run(arguments)
    if arguments.output:
        raise InputError("-o is for the plot of --control air. Add that, or leave -o out.")

    from gnuradio.mimoblind import channel, receiver, transmitter
    from gnuradio.mimoblind.runtime.flowgraph import Flowgraph

    from mimoblind.diagnosis.interference import interference_summary
    from mimoblind.preparation import on_demand

    if arguments.link:
        link = as_link(load_link(arguments.link), arguments.scheme)
    else:
        link = make_link(arguments.scheme or SCHEMES[0])
    default = _COMMON_TEXT if link.common_data else _OWN_TEXT
    texts = [
        os.fsencode(default.format(index=k) if arguments.text is None else arguments.text)
        for k in range(link.transmitters)
    ]
    if not 1 <= len(texts[0]) <= _MAX_TEXT_BYTES:
        raise InputError(f"--text must be 1 to {_MAX_TEXT_BYTES} bytes. Send more with `mimoblind tx`.")
    payloads = [list(cut(link, text)) for text in texts]

    terminal.say_if_compiling(link.scheme)
    packets: list[Packet] = []
    with on_demand(link.scheme):  # the channel compiles too, so the helpers start with it
        senders = [transmitter(link, k, packets=payloads[k]) for k in range(link.transmitters)]
        air = channel(link, **options.channel_keys(arguments))
        sink, graph = receiver(link.replace(sounding=False), on_packet=packets.append), Flowgraph()
        graph.join(senders, air)
        graph.join([air, *senders[: bool(link.own_antennas)]], sink)
        graph.run_to_end()

    print(
        f"Simulated {link.scheme} link: {link.transmitters} transmitters, {link.receive_antennas} receive antennas, "
        f"{link.modulation.upper()}, {link.sample_rate / 1e6:g} MS/s, Es/N0 {air.model.settings.snr:g} dB"
    )
    _show_estimates(packets, air.model.draws)
    for line in interference_summary(sink.interferers):
        print(line)
    _show_texts(link, packets, len(payloads[0]))


def _show_estimates(packets: list[Packet], draws: Sequence["Draw"]) -> None:
    from rich import box
    from rich.table import Table

    table = Table(box=box.SIMPLE_HEAD, pad_edge=False)
    headings = [
        "packet",
        "CRC",
        "tx",
        "true offset\nHz",
        "estimated\nHz",
        "true delay\nsamples",
        "estimated\nsamples",
    ]
    for heading in [*headings, "SNR\ndB"]:
        table.add_column(heading, justify="right")
    for packet in packets:
        truth = min(draws, key=lambda draw: abs(draw.start - packet.sample))
        for heard in packet.links:
            table.add_row(
                "?" if packet.sequence is None else str(packet.sequence),
                "ok" if packet.crc_ok else "failed",
                str(heard.transmitter),
                f"{truth.offsets[heard.transmitter]:.1f}",
                f"{heard.offset_hz:.1f}",
                f"{truth.delays[heard.transmitter]:.2f}",
                f"{packet.sample - truth.start + heard.delay_samples:.2f}",
                f"{heard.snr_db:.1f}",
            )
    terminal.console().print(table)


def _show_texts(link: Link, packets: list[Packet], sent: int) -> None:
    for sender in link.senders:
        arrived = {p.sequence: p.payload for p in packets if p.transmitter == sender and p.payload is not None}
        name = "the sensors" if sender is None else f"transmitter {sender}"
        print(f"From {name}, {len(arrived)} of {sent} packets:")
        print(printable(b"".join(arrived.get(sequence, b"[lost]") for sequence in range(sent))))
