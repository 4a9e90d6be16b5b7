"""The part of rx that listens to a radio or a socket."""

import argparse

from mimoblind import Link


def add_arguments(parser: argparse.ArgumentParser) -> None:
    pass


def is_requested(arguments: argparse.Namespace) -> bool:
    return False


def receive(link: Link, arguments: argparse.Namespace) -> None:
    raise NotImplementedError
