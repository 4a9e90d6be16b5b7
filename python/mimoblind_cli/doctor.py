"""Check the interpreter, NumPy against GNU Radio, and whether GRC sees the blocks, and print the remedies."""

import argparse
import sys
from collections.abc import Iterator
from typing import NamedTuple

from mimoblind.text import printable

from . import installation
from .installation import ask

_LIBRARIES = ("scipy", "numba", "matplotlib", "zmq", "rich", "sigmf", "threadpoolctl")


class Finding(NamedTuple):
    subject: str
    worked: bool
    detail: str
    remedy: str
    essential: bool = True


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """It takes none."""


def run(arguments: argparse.Namespace) -> int:
    broken = False
    for finding in _findings():
        verdict = "ok" if finding.worked else "FAIL" if finding.essential else "note"
        print(f"{verdict:5}{finding.subject}: {printable(finding.detail)}")
        if not finding.worked:
            print(f"     remedy: {finding.remedy}")
            broken |= finding.essential
    return int(broken)


def _findings() -> Iterator[Finding]:
    python = sys.executable
    yield Finding("Python", True, f"{sys.version.split()[0]} at {python}", "")
    has_numpy, numpy = ask(python, "import numpy; print(numpy.__version__, 'at', numpy.__path__[0])")
    yield Finding("NumPy", has_numpy, numpy, "apt install python3-numpy")
    worked, detail = ask(python, "from gnuradio import gr, blocks; print(gr.version())")
    if "No module named" in detail:
        remedy = (
            "apt install gnuradio, and install gr-mimoblind with its interpreter, "
            "as in `/usr/bin/python3 -m venv --system-site-packages .venv`. scripts/run does both."
        )
    else:
        remedy = (
            "GNU Radio works only with the NumPy that it was built against, and another probably hides that one. "
            f"Run `{python} -m pip uninstall numpy`."
        )
    yield Finding("GNU Radio", worked, detail, remedy)
    for name in _LIBRARIES:
        version = ask(python, f"import {name}; print(getattr({name}, '__version__', 'present'))")
        package = "pyzmq" if name == "zmq" else name
        yield Finding(
            name,
            *version,
            f"{python} -m pip install {package} 'numpy=={numpy.split()[0] if has_numpy else 1}'",
        )
    if worked:
        yield from _companion_findings()


def _companion_findings() -> Iterator[Finding]:
    remedy = "run `mimoblind register`, or start GRC with `mimoblind grc`."
    try:
        python, ours = installation.companion_python(), installation.blocks_folder()
    except FileNotFoundError as error:
        yield Finding("GRC", False, "not usable", str(error), essential=False)
        return
    seen = any(ours.resolve() == folder.resolve() for folder in installation.companion_block_paths())
    yield Finding("GRC blocks", seen, f"GRC {'sees' if seen else 'does not see'} {ours}", remedy, essential=False)
    worked, _ = ask(python, "import gnuradio.mimoblind, sigmf")
    detail = f"{python} {'imports' if worked else 'cannot import'} gnuradio.mimoblind"
    yield Finding("GRC's Python", worked, detail, remedy, essential=False)
