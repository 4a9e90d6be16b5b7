"""List every scheme with its methods and where each comes from, and say what is wrong with any plug-in."""

import argparse

from mimoblind.plugins import registry
from mimoblind.text import printable

from ..console import terminal


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """It takes only --plugin."""


def run(arguments: argparse.Namespace) -> int:
    errors, everything = registry.load_everything(), registry.registered.values()
    for scheme in (registry.registered[name] for name in registry.scheme_names() if name in registry.registered):
        print(f"{scheme.name:23} {printable(scheme.origin)}")
        for method in (each for each in everything if each.key.startswith(f"{scheme.key}.")):
            print(f"    {method.name:19} {printable(method.origin)}")
    for error in dict.fromkeys(map(str, errors)):
        terminal.say(f"mimoblind: {error}")
    return int(bool(errors))
