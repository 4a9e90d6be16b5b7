"""The core and the file commands, in interpreters stripped of what only Unix has. This is not Windows itself."""

import os
import subprocess
import sys

import h5py
import numpy as np
import pytest

from support import mimoblind

STRIP = """
import os, signal, sys
sys.modules.update(dict.fromkeys(["fcntl", "resource", "termios", "tty", "pty", "pwd", "grp"]))
for name in ("pread", "preadv", "pwrite", "sched_getaffinity", "mkfifo", "statvfs", "killpg"):
    delattr(os, name)
for name in ("setitimer", "ITIMER_PROF", "alarm", "SIGHUP", "SIGPIPE", "SIGALRM"):
    delattr(signal, name)
"""


@pytest.fixture
def stripped(tmp_path):
    (tmp_path / "sitecustomize.py").write_text(STRIP)
    return {"env": os.environ | {"PYTHONPATH": str(tmp_path)}, "cwd": tmp_path}


def test_every_module_of_the_core_the_commands_and_the_file_blocks_imports(stripped):
    program = """
import pkgutil, sys
assert sys.modules["fcntl"] is None
for name in ("mimoblind", "mimoblind_cli", "gnuradio.mimoblind.files", "gnuradio.mimoblind.simulation"):
    for module in pkgutil.walk_packages(__import__(name, fromlist="_").__path__, name + "."):
        module.name.endswith("__main__") or __import__(module.name)
from pathlib import Path
from mimoblind.studies.journal import Journal
Journal(Path("journal"), {}, False).close()
"""
    subprocess.run([sys.executable, "-c", program], check=True, **stripped)


def test_hdf5_and_csv_recordings_are_read(stripped, tmp_path):
    samples = np.exp(1j * np.arange(500)).astype(np.complex64) / 2
    with h5py.File(tmp_path / "capture.h5", "w") as file:
        file["samples"] = samples
    np.savetxt(tmp_path / "capture.csv", samples.view(np.float32).reshape(-1, 2), delimiter=",")
    for name in ("capture.h5", "capture.csv"):
        assert "500" in mimoblind("inspect", name, **stripped).stdout
