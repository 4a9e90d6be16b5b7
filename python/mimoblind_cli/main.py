"""Choosing a subcommand and turning its errors into messages and an exit status.

A subcommand is a module of `commands` with `add_arguments(parser)` and `run(arguments)`. Only the chosen one is
imported, and it imports NumPy and GNU Radio inside `run`, so that help is instant.
"""

import argparse
import importlib
import os
import re
import sys
from contextlib import suppress
from typing import Any

from mimoblind import InputError, __version__, load_plugin
from mimoblind.outputs import is_standard_output, write_failure
from mimoblind.plugins.sources import add_to_environment
from mimoblind.settings import suggestion
from mimoblind.text import printable

from .console.interrupts import interruptible
from .console.streams import StandardStreams
from .flags.typed_numbers import take_typed_numbers

COMMANDS = {
    "demo": "send a text over a simulated link and watch it arrive",
    "tx": "turn files into each transmitter's bursts",
    "channel": "pass the bursts from tx through a simulated channel",
    "rx": "decode the packets in a recording",
    "inspect": "show a recording's format, rate, length, levels, DC and clipping",
    "cancel": "remove a node's own signal from a recording and report the decibels",
    "sensor": "run one synchronised transmitter on a radio",
    "collector": "run the receiver that synchronises the sensors, on a radio",
    "testbed": "run sensors and collector as processes on simulated radios",
    "record": "record a radio's antennas as SigMF",
    "keys": "make the keys that let sensors on other computers join",
    "reproduce": "run a paper's experiments and plot them",
    "sweep": "measure packet loss over a grid of link and channel settings",
    "compare": "compare methods on a recording",
    "plugins": "list the schemes and methods, with those of plug-ins",
    "bench": "measure the highest sample rate that this machine sustains",
    "link": "print a link file with every key explained",
    "grc": "open GNU Radio Companion with the blocks",
    "register": "make the blocks appear in your own GNU Radio Companion",
    "prepare": "compile the receivers now, so that their first use does not wait",
    "doctor": "check the installation and print remedies",
}
_WITHOUT_PLUGINS = ("cancel", "keys", "reproduce", "register", "prepare", "doctor")
_BAD_INPUT, _FAILURE, _INTERRUPTED = 2, 1, 130
_OUTPUT_FLAGS = ("output", "record", "report", "annotations", "estimates")


def main() -> int:
    # The matrices here are small: BLAS threads would only compete with the flowgraph's.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    try:
        with interruptible():
            arguments = _parse(sys.argv[1:])
            for path in getattr(arguments, "plugin", None) or ():
                load_plugin(path)
                add_to_environment(path)
            streams = StandardStreams(_writes_files(arguments))
            status = arguments.run(arguments) or 0
            streams.finish()
        return status
    except InputError as error:
        return _complain(str(error), _BAD_INPUT)
    except KeyboardInterrupt as interruption:
        return _complain(f"interrupted. {interruption}".strip(), _INTERRUPTED)
    except BrokenPipeError:  # the reader, such as head, has had enough
        return 0
    except OSError as error:
        return _complain(str(error), _FAILURE)
    except ImportError as error:
        return _complain(f"{error}. Run `mimoblind doctor` for the remedy.", _FAILURE)


class _Parser(argparse.ArgumentParser):
    """Reports help that could not be written, which argparse passes over."""

    def _print_message(self, message: str, file: Any = None) -> None:
        if file is None or file is not sys.stdout:
            super()._print_message(message, file)
            return
        try:
            print(message, end="", flush=True)
        except OSError as error:
            os.dup2(os.open(os.devnull, os.O_WRONLY), file.fileno())  # or Python would try again at its exit
            raise error if isinstance(error, BrokenPipeError) else write_failure("standard output", error) from None


def _parse(words: list[str]) -> argparse.Namespace:
    parser = _Parser(prog="mimoblind", description="Cooperative and blind MIMO links for GNU Radio.")
    parser.add_argument("--version", action="version", version=f"gr-mimoblind {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND")
    for name, summary in COMMANDS.items():
        command = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        if words[:1] == [name]:
            module = importlib.import_module(f"mimoblind_cli.commands.{name}")
            module.add_arguments(command)
            if name not in _WITHOUT_PLUGINS:
                command.add_argument(
                    "--plugin", metavar="FILE.py", action="append", help="run a file that adds methods or schemes"
                )
            command.description = module.__doc__
            command.set_defaults(run=module.run)
            # argparse takes -2e3 for a flag before Python 3.14.
            command._negative_number_matcher = re.compile(r"-\.?\d")
            return command.parse_intermixed_args(take_typed_numbers(command, words[1:]))
    if not words:
        parser.print_help(sys.stderr)
        sys.exit(_BAD_INPUT)
    if words[0] not in COMMANDS and not words[0].startswith("-"):
        parser.error(f"unknown command {words[0]!r}.{suggestion(words[0], COMMANDS)} Use: {', '.join(COMMANDS)}.")
    return parser.parse_args(words)


def _writes_files(arguments: argparse.Namespace) -> bool:
    """Return whether the command has outputs other than standard output, which only -o may name."""
    given = {flag: path for flag in _OUTPUT_FLAGS if (path := getattr(arguments, flag, None)) is not None}
    for flag in filter(lambda flag: is_standard_output(given[flag]), given):
        if flag != "output":
            raise InputError(f"--{flag} cannot go to standard output. Give the name of a file.")
        if getattr(arguments, "json", False):
            raise InputError("-o - and --json would both fill standard output. Give -o a file, or leave one out.")
    return not all(map(is_standard_output, given.values()))


def _complain(message: str, status: int) -> int:
    with suppress(OSError):
        print("mimoblind:", "\n".join(map(printable, message.split("\n"))), file=sys.stderr)
    return status
