"""Make the blocks appear, and run, in a GNU Radio Companion that you start yourself."""

import argparse
import configparser
import io
import os
import site
from pathlib import Path

from mimoblind import InputError
from mimoblind.outputs import replace_text

from .. import installation
from ..console import terminal


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--remove", action="store_true", help="undo the registration")


def run(arguments: argparse.Namespace) -> None:
    _register_blocks(arguments.remove)
    _register_packages(arguments.remove)
    terminal.say("Restart GNU Radio Companion to see the change.")


def _register_blocks(remove: bool) -> None:
    """Name the blocks' folder in GNU Radio's config.conf, keeping the folders that are there."""
    from gnuradio import gr

    folder = gr.paths.userconf() if hasattr(gr, "paths") else os.environ.get("GR_PREFS_PATH", "~/.gnuradio")
    path = (Path(folder).expanduser() / "config.conf").resolve()
    text = path.read_text("utf-8") if path.exists() else ""
    settings = configparser.ConfigParser(interpolation=None, strict=False)
    try:
        settings.read_file(io.StringIO(text))
    except configparser.Error as error:
        raise InputError(f"{path} cannot be read: {error}. Mend it and try again.") from None
    inherited = gr.prefs().get_string("grc", "local_blocks_path", "")
    before = settings.get("grc", "local_blocks_path", fallback=inherited).split(os.pathsep)
    ours = str(installation.blocks_folder())
    after = [entry for entry in before if entry not in ("", ours)] + ([] if remove else [ours])
    if after != [entry for entry in before if entry]:
        path.parent.mkdir(parents=True, exist_ok=True)
        replace_text(path, _with_blocks_path(text, os.pathsep.join(after)))
    terminal.say(f"{path} {'no longer names' if remove else 'names'} {ours}")


def _with_blocks_path(text: str, value: str) -> str:
    """Edit line by line, since configparser would drop the user's comments."""
    lines = [line for line in text.splitlines() if line.split("=")[0].strip().lower() != "local_blocks_path"]
    headings = [line.strip().lower() for line in lines]
    if "[grc]" not in headings:
        lines.append("[grc]")
    if value:
        lines.insert([*headings, "[grc]"].index("[grc]") + 1, f"local_blocks_path = {value}")
    return "\n".join(lines) + "\n"


def _register_packages(remove: bool) -> None:
    """Let GRC's interpreter import us. Our folders come after its own, so that they shadow nothing."""
    python = installation.companion_python()
    path = Path(installation.ask(python, "import site; print(site.getusersitepackages())")[1], "gr-mimoblind.pth")
    if not path.is_absolute():
        raise OSError(f"{python} does not run. Mend GNU Radio's installation, then run `mimoblind doctor`.")
    path.unlink(missing_ok=True)
    if remove or installation.ask(python, "import gnuradio.mimoblind, sigmf")[0]:
        return
    ours = [str(installation.PACKAGES), site.getsitepackages()[0]]
    path.parent.mkdir(parents=True, exist_ok=True)
    replace_text(
        path,
        f"import site, sys; sys.path += [*filter(site.os.path.isdir, site.getsitepackages()), *{ours!a}]\n",
    )
    terminal.say(f"{path} lets {python} import the blocks")
