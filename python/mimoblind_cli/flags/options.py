"""Arguments that several subcommands share."""

import argparse
import dataclasses
import typing
from collections.abc import Collection
from pathlib import Path
from typing import Any

from mimoblind.outputs import is_standard_output
from mimoblind.settings import field_types


def add_link(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("link", metavar="LINK", help="link file (TOML); `mimoblind link` prints one")


def add_force(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("-f", "--force", action="store_true", help="overwrite output files that exist")


def add_require_complete(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--require-complete", action="store_true", help="exit with status 1 if a file from -o is incomplete"
    )


def output_folder(text: str) -> Path:
    if is_standard_output(text):
        raise argparse.ArgumentTypeError("several files cannot go to standard output. Give a folder, as in -o out")
    return Path(text)


def add_workers(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("-j", "--workers", metavar="N", type=int, help="processes to use (one per core)")
    parser.add_argument("--scheduler", metavar="ADDRESS", help="use a Dask cluster, as in tcp://host:8786")


def add_channel_flags(parser: argparse.ArgumentParser) -> None:
    """Add a flag for each key of ChannelSettings."""
    from mimoblind.channel import ChannelSettings
    from mimoblind.channel.interference_settings import InterferenceSettings
    from mimoblind.channel.mobile_settings import MobileSettings

    group = parser.add_argument_group(
        "channel",
        "Offsets and delays are drawn within the link's limits. A list has one value per transmitter.",
    )
    shared = {field.name for part in (InterferenceSettings, MobileSettings) for field in dataclasses.fields(part)}
    _add_flags(group, ChannelSettings, skip=shared)
    group.add_argument("--gains", metavar="FILE", help=".npy of ([bursts,] receive, transmit[, paths]) gains")
    add_mobile_flags(group)
    add_interference_flags(parser)


def add_mobile_flags(group: Any) -> None:
    from mimoblind.channel.mobile_settings import MobileSettings

    _add_flags(group, MobileSettings)


def add_interference_flags(parser: argparse.ArgumentParser) -> None:
    from mimoblind.channel.interference_settings import InterferenceSettings

    group = parser.add_argument_group(
        "interference",
        "Levels are over one transmitter's mean power per antenna. Several levels make several interferers.",
    )
    _add_flags(group, InterferenceSettings)


def _add_flags(group: Any, settings: type, skip: Collection[str] = ()) -> None:
    types = field_types(settings)
    for field in dataclasses.fields(settings):
        if not field.metadata or field.name in skip:
            continue
        kind = types[field.name]
        how: dict[str, Any] = {"type": kind, "metavar": "X"}
        if kind is bool:
            how = {"action": argparse.BooleanOptionalAction}
        elif kind is str and field.metadata["choices"]:
            how = {"type": str.lower, "choices": field.metadata["choices"]}
        elif kind is str:
            how = {"metavar": "RECORDING" if field.name == "interference" else "NAME"}
        elif typing.get_origin(kind) is tuple:
            how = {"type": typing.get_args(kind)[0], "nargs": "+", "metavar": "X"}
        group.add_argument(f"--{field.name.replace('_', '-')}", help=field.metadata["help"], **how)


def channel_keys(arguments: argparse.Namespace) -> dict[str, Any]:
    """Return the channel settings that the user gave as flags."""
    from mimoblind.channel import ChannelSettings, load_gains

    given = given_keys(arguments, ChannelSettings)
    return given | ({"gains": load_gains(given["gains"])} if "gains" in given else {})


def given_keys(arguments: argparse.Namespace, settings: type) -> dict[str, Any]:
    """Return those keys of a settings class that have a value among the flags."""
    given = {field.name: getattr(arguments, field.name) for field in dataclasses.fields(settings)}
    return {key: value for key, value in given.items() if value is not None}
