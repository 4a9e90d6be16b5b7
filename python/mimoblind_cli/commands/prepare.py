"""Compile the receivers for this machine now, on every core, so that no later run waits for it."""

import argparse
import time

from mimoblind.schemes import SCHEMES
from mimoblind.settings import one_of


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("schemes", metavar="SCHEME", nargs="*", type=str.lower, help=f"{', '.join(SCHEMES)} (all)")


def run(arguments: argparse.Namespace) -> None:
    from mimoblind.preparation import prepare

    for scheme in arguments.schemes:
        one_of("the scheme", scheme, SCHEMES)
    began = time.monotonic()

    def report(part: str, done: int, count: int) -> None:
        print(f"{done:2} of {count}  {time.monotonic() - began:4.0f} s  {part}")

    print("Compiling what is missing for this machine. From nothing, all the schemes take a minute or two.")
    prepare(arguments.schemes or SCHEMES, report)
    print("Ready.")
