"""Processes whose SoapySDR has only the emulated radios of module/, and loopback as their only network."""

import subprocess
from pathlib import Path

from usrp.emulation import Bench

DRIVERS = ("rtlsdr", "airspy", "hackrf", "plutosdr", "lime", "bladerf")


def build_module(folder):
    flags = ["-std=c++17", "-O3", "-fcx-limited-range", "-Wall", "-shared", "-fPIC"]
    source = Path(__file__).with_name("module") / "module.cpp"
    subprocess.run(["g++", *flags, source, "-lSoapySDR", "-o", folder / "radios.so"], check=True)
    return folder


def soapy(driver):
    return "--soapy", f"driver={driver}"


class SoapyBench(Bench):
    def _driver_variables(self):
        """With another root, SoapySDR loads none of the modules that are installed."""
        return {"SOAPY_SDR_ROOT": str(self._emulator), "SOAPY_SDR_PLUGIN_PATH": str(self._emulator)}
