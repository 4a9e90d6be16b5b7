"""Check the interpreter, NumPy against GNU Radio, whether GRC sees the blocks, and what a USRP needs.

It prints the remedies. It opens no radio and does not search the network.
"""

import argparse
import sys
from collections.abc import Iterator
from typing import NamedTuple

from mimoblind.text import printable

from .. import installation
from ..installation import ask

_LIBRARIES = ("scipy", "numba", "matplotlib", "zmq", "rich", "sigmf", "threadpoolctl", "h5py")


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
        yield from _usrp_findings()


def _usrp_findings() -> Iterator[Finding]:
    """Simulations and recordings need none of this, so only a radio that is plugged in and forbidden is a failure."""
    from gnuradio.mimoblind.radio import host

    worked, detail = ask(sys.executable, "from gnuradio import uhd; print('UHD', uhd.get_version_string())")
    yield Finding("gr-uhd", worked, detail, "install a GNU Radio that was built with UHD.", essential=False)
    has_tools = host.has_tools()
    detail = f"uhd_find_devices is {'on' if has_tools else 'not on'} PATH"
    yield Finding("UHD tools", has_tools, detail, host.INSTALL_TOOLS, essential=False)
    folder, missing = host.images_folder(), host.missing_images()
    detail = f"{folder} lacks {', '.join(missing)}" if missing else f"those of the B200 and B210 are in {folder}"
    yield Finding("UHD images", not missing, detail, host.how_to_fetch_images(), essential=False)
    rule, forbidden = host.udev_rule(), host.forbidden_radios()
    if forbidden:
        yield Finding("USB permissions", False, f"you may not open the USRP at {forbidden[0]}", host.ALLOW_USB)
    else:
        detail = f"{rule} has the udev rule" if rule else "no udev rule lets users open a USRP"
        yield Finding("USB permissions", rule is not None, detail, host.ALLOW_USB, essential=False)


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
