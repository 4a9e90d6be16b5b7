"""Arguments of air control, where the radio is the only connection."""

import argparse
from typing import Any

from mimoblind import InputError
from mimoblind.air_control.freshness import MAX_BEACON_AGE

from .radio_options import positive


def add_control(parser: Any) -> None:
    parser.add_argument(
        "--control",
        type=str.lower,
        choices=("ip", "air"),
        default="ip",
        help="ip: the collector sends grants and data over a network; air: the radio carries all, and the data is "
        "the sensors' own (ip)",
    )


def add_node(parser: argparse.ArgumentParser, is_sensor: bool = False) -> None:
    """Add the flags of a sensor or a collector."""
    group = parser.add_argument_group("air control")
    add_control(group)
    group.add_argument("--tun", metavar="NAME", help="carry IP both ways through this TUN interface")
    group.add_argument("--state", metavar="DIR", help="keep the count of beacons there (~/.local/state/mimoblind)")
    if is_sensor:
        text = f"ignore a collector whose time is further from this computer's; 0 for no limit ({MAX_BEACON_AGE:g})"
        group.add_argument("--max-beacon-age", metavar="SECONDS", type=_seconds, default=MAX_BEACON_AGE, help=text)


def _seconds(text: str) -> float:
    return float(text) and positive(text)


def uses_air(arguments: argparse.Namespace, **ip_defaults: Any) -> bool:
    """Say whether air control was chosen, and refuse flags of the other kind. `ip_defaults` names those of IP."""
    is_air = arguments.control == "air"
    idle = ip_defaults if is_air else {"tun": None, "state": None, "max_beacon_age": MAX_BEACON_AGE}
    for key, default in idle.items():
        if getattr(arguments, key, default) != default:
            remedy = "has no meaning with --control air. Leave it out" if is_air else "needs --control air. Add that"
            raise InputError(f"--{key.replace('_', '-')} {remedy}.")
    return is_air
