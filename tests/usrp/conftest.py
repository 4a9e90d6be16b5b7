"""These tests run the real UHD driver on emulated B210s, in real time. scripts/test runs them one at a time."""

import subprocess
from pathlib import Path

import pytest

from usrp.emulation import Bench, isolation

HERE = Path(__file__).parent


def pytest_collection_modifyitems(items):
    for item in items:
        if HERE in item.path.parents:
            item.add_marker(pytest.mark.real_time)


@pytest.fixture(scope="session")
def emulator(tmp_path_factory):
    """The folder of the built emulator, with files that stand for UHD's images."""
    if isolation() is None:
        pytest.skip("UHD's search for devices broadcasts, and this user may not make a network namespace to contain it")
    folder = tmp_path_factory.mktemp("b210")
    flags = ["-std=c++17", "-O2", "-fcx-limited-range", "-Wall", "-shared", "-fPIC"]
    subprocess.run(["g++", *flags, HERE / "b210" / "libusb.cpp", "-o", folder / "b210.so"], check=True)
    for image in ("usrp_b200_fw.hex", "usrp_b200_fpga.bin", "usrp_b210_fpga.bin"):
        (folder / image).write_text("emulated")
    return folder


@pytest.fixture
def bench(emulator, tmp_path):
    with Bench(emulator, tmp_path) as bench:
        yield bench
