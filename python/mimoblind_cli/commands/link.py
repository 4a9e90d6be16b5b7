"""Print a link file with every key of a scheme, its default and its meaning."""

import argparse

from mimoblind import make_link
from mimoblind.schemes import SCHEMES


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("scheme", nargs="?", default=SCHEMES[0], help=f"{', '.join(SCHEMES)}, or a plug-in's")


def run(arguments: argparse.Namespace) -> None:
    print(make_link(arguments.scheme).to_toml(), end="")
