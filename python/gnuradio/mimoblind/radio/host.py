"""What a computer needs before UHD or SoapySDR can open a radio. Nothing here looks for a radio on the network."""

import os
import shlex
import shutil
import subprocess
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from mimoblind.platforms import IN_CONDA

B2XX_IMAGES = ("usrp_b200_fw.hex", "usrp_b200_fpga.bin", "usrp_b210_fpga.bin")
INSTALL_SOAPY = "Run `conda install soapysdr`." if IN_CONDA else "Run `sudo apt install python3-soapysdr`."
INSTALL_TOOLS = "Run `sudo apt install uhd-host`."
ALLOW_USB = (
    "Install uhd-host, which has the udev rule, run `sudo udevadm control --reload-rules`, and plug the radio in again."
)
RADIO_LOST = "the radio has stopped answering. Check its cable and its power."

_B2XX_IDS = {("2500", "0020"), ("2500", "0021"), ("2500", "0022"), ("3923", "7813"), ("3923", "7814")}
_SOAPY_PACKAGES = {name: name for name in ("rtlsdr", "airspy", "hackrf", "plutosdr", "bladerf")} | {"lime": "lms7"}
_RULE_FOLDERS = ("etc/udev/rules.d", "run/udev/rules.d", "lib/udev/rules.d", "usr/lib/udev/rules.d")


def has_tools() -> bool:
    return shutil.which("uhd_find_devices") is not None


def images_folder() -> Path:
    """Return the one folder in which UHD looks for images, or would if it existed."""
    for folder in (*os.environ.get("UHD_IMAGES_DIR", "").split(os.pathsep), _configured("--images-dir")):
        if os.path.isdir(folder):
            return Path(folder)
    # A conda package's prefix is that of the computer that built it.
    prefix = sys.base_prefix if IN_CONDA else _configured("--install-prefix") or "/usr"
    return Path(prefix, "share/uhd/images")


def missing_images() -> list[str]:
    """Return which of the files that a B200 or B210 loads at power-up are not installed."""
    folder = images_folder()
    return [name for name in B2XX_IMAGES if not (folder / name).is_file()]


def how_to_fetch_images() -> str:
    """The folder is named, since Debian 13's downloader would choose one in which its UHD does not look."""
    command = shlex.join(["uhd_images_downloader", "-t", "b2xx", "-i", str(images_folder())])
    how = f"`{command}`" if IN_CONDA else f"`sudo {command}`, from the package uhd-host"
    return f"Run {how}, or set UHD_IMAGES_DIR."


def how_to_install_soapy_driver(driver: str | None) -> str:
    command = "conda install" if IN_CONDA else "sudo apt install"
    if driver in _SOAPY_PACKAGES:
        return f"Run `{command} soapysdr-module-{_SOAPY_PACKAGES[driver]}`."
    names = ", ".join(_SOAPY_PACKAGES.values())
    return f"Run `{command} soapysdr-module-NAME`, where NAME is your radio's, such as {names}."


def udev_rule(root: Path = Path("/")) -> Path | None:
    """Return the file of rules that lets every user open a B2xx."""
    for path in (path for folder in _RULE_FOLDERS for path in sorted((root / folder).glob("*.rules"))):
        with suppress(OSError):
            if '{idVendor}=="2500"' in path.read_text(errors="replace"):
                return path
    return None


def forbidden_radios(root: Path = Path("/")) -> list[Path]:
    """Return the device files of the B2xx radios that are plugged in, and that this user may not open."""
    return [device for device in _usb_radios(root) if not os.access(device, os.R_OK | os.W_OK)]


def why_no_radio() -> str:
    """Return the likeliest causes, with their remedies, when UHD finds no device."""
    causes = []
    if forbidden := forbidden_radios():
        causes.append(f"One is plugged in, but you may not open {forbidden[0]}. {ALLOW_USB}")
    if B2XX_IMAGES[0] in missing_images():
        causes += ["UHD's images are not installed, and without them it sees no B200 or B210.", how_to_fetch_images()]
    return " ".join(causes) or "Check its cable and power, close programs that use it, and run `mimoblind doctor`."


def _configured(flag: str) -> str:
    with suppress(OSError, subprocess.SubprocessError):
        answer = subprocess.run(["uhd_config_info", flag], capture_output=True, text=True, timeout=20)
        return answer.stdout.partition(": ")[2].strip()
    return ""


def _usb_radios(root: Path) -> Iterator[Path]:
    for folder in sorted((root / "sys/bus/usb/devices").glob("*")):
        with suppress(OSError, ValueError):
            names = ("idVendor", "idProduct", "busnum", "devnum")
            vendor, product, bus, number = ((folder / name).read_text().strip() for name in names)
            if (vendor, product) in _B2XX_IDS:
                yield root / f"dev/bus/usb/{int(bus):03}/{int(number):03}"
