"""Check the interpreter, NumPy against GNU Radio, whether GRC sees the blocks, and what the radios need.

It prints the remedies. It opens no radio and does not search the network.
"""

import argparse
import sys
from collections.abc import Iterator
from typing import NamedTuple

from mimoblind.platforms import IN_CONDA
from mimoblind.text import printable

from .. import installation
from ..installation import ask

_LIBRARIES = ("scipy", "numba", "matplotlib", "zmq", "nacl", "rich", "sigmf", "threadpoolctl", "h5py")
_OPEN_A_PLOT = """
import os
os.environ["QT_QPA_PLATFORM"] = "offscreen"
from PyQt5 import QtWidgets
from gnuradio import qtgui
application = QtWidgets.QApplication([])
qtgui.time_sink_c(1024, 1, "", 1, None)
print("its sinks open", flush=True)
os._exit(0)
"""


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
        # CMake's launcher adds our folder to the path, and sigmf may lie there.
        program = f"import sys; sys.path.append({str(installation.PACKAGES)!r}); import {name}"
        version = ask(python, f"{program}; print(getattr({name}, '__version__', 'present'))")
        yield Finding(name, *version, installation.how_to_install(name, numpy.split()[0] if has_numpy else "1"))
    if worked:
        yield from _companion_findings()
        yield from _window_findings()
        yield from _usrp_findings()
        yield from _soapy_findings()


def _window_findings() -> Iterator[Finding]:
    worked, detail = ask(sys.executable, _OPEN_A_PLOT)
    remedy = (
        "conda may have chosen a qwt for Qt 6. Run `conda install 'qwt=6.3.0=*_0'`."
        if IN_CONDA
        else "install a GNU Radio that was built with QT GUI, and PyQt5."
    )
    yield Finding("QT GUI", worked, detail or "its sinks abort", remedy, essential=False)


def _soapy_findings() -> Iterator[Finding]:
    """Listing the drivers' files loads none of them, so none searches the network."""
    from gnuradio.mimoblind.radio import host

    worked, detail = ask(sys.executable, "import SoapySDR; print(SoapySDR.getLibVersion())")
    yield Finding("SoapySDR", worked, detail, host.INSTALL_SOAPY, essential=False)
    if worked:
        program = "import SoapySDR, pathlib; print(', '.join(pathlib.Path(m).stem for m in SoapySDR.listModules()))"
        drivers = ask(sys.executable, program)[1]
        remedy = host.how_to_install_soapy_driver(None)
        yield Finding("SoapySDR drivers", bool(drivers), drivers or "none is installed", remedy, essential=False)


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
