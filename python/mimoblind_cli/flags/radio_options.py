"""Arguments of the subcommands that use a radio or a socket."""

from __future__ import annotations

import argparse
import math
from typing import TYPE_CHECKING, Any

from mimoblind import InputError

from ..console import terminal

if TYPE_CHECKING:
    from gnuradio.mimoblind.radio.base import BaseRadio
    from gnuradio.mimoblind.radio.settings import RadioSettings

_REFERENCES = ("internal", "external", "gpsdo")
_RADIO_KEYS = ("rx_gain", "tx_gain", "rx_antenna", "tx_antenna", "subdev", "lo_offset", "clock_source", "time_source")


def positive(text: str) -> float:
    if not 0 < (number := float(text)) < math.inf:
        raise argparse.ArgumentTypeError(f"{text!r} is not a number above 0")
    return number


def count(text: str) -> int:
    if not 1 <= (number := int(text)) <= 10**12:
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number from 1 to 10^12")
    return number


def numbers(text: str) -> tuple[float, ...]:
    return tuple(map(float, text.split(",")))


def names(text: str) -> tuple[str, ...]:
    return tuple(name.strip().upper() for name in text.split(","))


def add_radio(parser: argparse.ArgumentParser, *directions: str) -> None:
    """Add the flags of a radio that works in `directions`, which are rx and tx."""
    group = parser.add_argument_group("radio", "A list has one value per channel, with commas, or one for all.")
    add = group.add_argument
    add("--usrp", metavar="ARGS", nargs="?", const="", help="UHD device arguments, as in serial=31A3B2C (any USRP)")
    add("--soapy", metavar="ARGS", nargs="?", const="", help="SoapySDR device arguments, as in driver=rtlsdr")
    add("--frequency", metavar="HZ", type=positive, help="centre frequency; it has no default")
    for direction in directions:
        default = 20 if direction == "rx" else 0
        add(f"--{direction}-gain", metavar="DB", type=numbers, help=f"{direction.upper()} gain, a list ({default})")
        add(f"--{direction}-antenna", metavar="PORT", type=names, help="antenna port, a list (the radio's default)")
    add("--subdev", metavar="SPEC", help='front ends of a USRP to use, as in "A:A A:B"')
    add(
        "--lo-offset", metavar="HZ", type=float, help="distance of the LO from the centre (the sample rate, if it fits)"
    )
    add("--clock-source", type=str.lower, choices=_REFERENCES, help="frequency reference (internal)")
    add("--time-source", type=str.lower, choices=_REFERENCES, help="PPS on which to set the time (internal: none)")


def radio_flag(arguments: argparse.Namespace) -> str | None:
    """Return the flag that selects a radio, --usrp or --soapy, if one was given."""
    if arguments.usrp is not None and arguments.soapy is not None:
        raise InputError("--usrp and --soapy each select a radio. Give one.")
    return "--usrp" if arguments.usrp is not None else "--soapy" if arguments.soapy is not None else None


def radio_flags_given(arguments: argparse.Namespace) -> list[str]:
    given = (key for key in ("frequency", *_RADIO_KEYS) if getattr(arguments, key, None) is not None)
    return [f"--{key.replace('_', '-')}" for key in given]


def radio_settings(arguments: argparse.Namespace) -> RadioSettings:
    if arguments.frequency is None:
        raise InputError("no frequency is set, so no radio was opened. Give --frequency HZ, one that you may use.")
    from gnuradio.mimoblind.radio.settings import RadioSettings

    given = {key: value for key in _RADIO_KEYS if (value := getattr(arguments, key, None)) is not None}
    library = "soapy" if radio_flag(arguments) == "--soapy" else "uhd"
    device = arguments.usrp or arguments.soapy or ""
    return RadioSettings(frequency=arguments.frequency, library=library, device=device, **given)


def open_radio(
    settings: RadioSettings, sample_rate: float, receive: int = 0, transmit: int = 0, continuous: bool = False
) -> BaseRadio:
    """Open a radio. Every command that both receives and transmits does so by the radio's clock."""
    radio: BaseRadio
    if settings.library == "soapy":
        from gnuradio.mimoblind.radio.soapy.radio import SoapyRadio

        radio = SoapyRadio(settings, sample_rate, receive, transmit, terminal.say, timed=bool(receive and transmit))
    else:
        from gnuradio.mimoblind.radio.usrp import Radio

        radio = Radio(settings, sample_rate, receive, transmit, terminal.say, continuous)
    sending = f", transmit gain {', '.join(f'{gain:g}' for gain in settings.tx_gain)} dB" if transmit else ""
    terminal.say(f"{radio.model} at {radio.frequency / 1e6:g} MHz, {radio.sample_rate / 1e6:g} MS/s{sending}")
    return radio


def add_keys(parser: Any) -> None:
    parser.add_argument("--keys", metavar="DIR", help="from `mimoblind keys`; any address but loopback needs them")


def add_sync(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("synchronisation")
    add = group.add_argument
    add("--sync", type=str.lower, choices=("beacon", "time"), default="beacon", help="beacon, or a shared PPS time")
    add("--no-feedback", action="store_true", help="correct no delay or carrier, to show the raw offsets")
    add("--slot", metavar="SECONDS", type=float, default=0.0, help="time from burst to burst (0.02, or as needed)")
    add("--lead", metavar="SECONDS", type=float, default=0.1, help="how far ahead a burst is scheduled (0.1)")


def sync_keys(arguments: argparse.Namespace) -> dict[str, Any]:
    """Return the keys of SyncSettings that `add_sync` has flags for."""
    feedback = not arguments.no_feedback
    return {"mode": arguments.sync, "feedback": feedback, "slot": arguments.slot, "lead": arguments.lead}


def add_iq_sockets(parser: argparse.ArgumentParser, source: bool = False, sink: bool = False) -> None:
    group = parser.add_argument_group("IQ over gr-zeromq", "One vector stream of complex floats holds all antennas.")
    if source:
        group.add_argument("--zmq-in", metavar="ADDRESS", help="take samples from the gr-zeromq sink there")
        group.add_argument("--idle", metavar="SECONDS", type=positive, help="stop once samples have ceased for so long")
    if sink:
        group.add_argument("--zmq-out", metavar="ADDRESS", help="offer samples there, as in tcp://127.0.0.1:5660")
    group.add_argument("--zmq-pubsub", action="store_true", help="PUB and SUB, which may drop, not PUSH and PULL")
    group.add_argument("--zmq-no-tags", action="store_true", help="for a peer whose Pass Tags is No")
