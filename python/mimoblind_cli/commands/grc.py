"""Open GNU Radio Companion with the blocks, whether or not they are registered."""

import argparse
import os
import shutil
import sys
from pathlib import Path

from mimoblind import InputError

from .. import installation
from ..console import terminal


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "flowgraphs",
        metavar="FLOWGRAPH",
        nargs="*",
        help=".grc file, or an example's name to copy here and open",
    )
    parser.add_argument("--list", action="store_true", help="list the examples")


def run(arguments: argparse.Namespace) -> None:
    examples = {path.stem: path for path in sorted(installation.examples_folder().glob("*.grc"))}
    if arguments.list:
        print("\n".join(examples))
        return
    for name in arguments.flowgraphs:
        if not Path(name).is_file() and Path(name).name.removesuffix(".grc") not in examples:
            raise InputError(f"{name} is neither a file nor an example. Examples: {', '.join(examples)}.")
    if sys.platform == "linux" and not (os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY")):
        raise InputError("there is no display for GNU Radio Companion. Use a desktop session, or ssh -X.")
    paths = [str(_local_copy(Path(name), examples)) for name in arguments.flowgraphs]
    folders = [str(installation.blocks_folder()), os.environ.get("GRC_BLOCKS_PATH", "")]
    os.environ["GRC_BLOCKS_PATH"] = os.pathsep.join(filter(None, folders))
    # GRC runs flowgraphs with its own interpreter, so that must be one which can import the blocks.
    if not installation.ask(sys.executable, "import mimoblind")[0]:
        folders = [str(installation.PACKAGES), os.environ.get("PYTHONPATH", "")]
        os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, folders))
    os.execv(sys.executable, [sys.executable, installation.companion(), *paths])


def _local_copy(path: Path, examples: dict[str, Path]) -> Path:
    """GRC writes beside a flowgraph, so an example is opened as a copy. A copy made earlier is kept."""
    if path.is_file():
        return path
    example = examples[path.name.removesuffix(".grc")]
    link_files = [file for file in example.parent.glob("*.toml") if file.name in example.read_text("utf-8")]
    for file in (example, *link_files):
        if not Path(file.name).exists():
            shutil.copyfile(file, file.name)
            terminal.say(f"copied {file.name} to this folder")
    return Path(example.name)
