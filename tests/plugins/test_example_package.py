"""The example package, installed by pip apart from ours, and used from the command, a sweep and GRC."""

import csv
import os
import shutil
import subprocess
import sys

import pytest

from flowgraphs import run_example
from support import ROOT, mimoblind

EXAMPLE = ROOT / "examples" / "mimoblind-example"


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("example")
    source = shutil.copytree(EXAMPLE, folder / "source", ignore=shutil.ignore_patterns("build", "*.egg-info"))
    command = [sys.executable, "-m", "pip", "install", "-q", "--no-deps", "--target", folder / "packages", source]
    result = subprocess.run(command, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    return folder / "packages"


@pytest.fixture(autouse=True)
def on_the_path(installed, monkeypatch):
    monkeypatch.setitem(os.environ, "PYTHONPATH", str(installed))


def test_the_command_runs_its_scheme():
    assert mimoblind("demo", "superimposed", "--text", "hi").stdout.count("1 of 1 packets:\nhi") == 2


def test_its_scheme_goes_through_files_and_a_sweep_on_workers(tmp_path):
    (tmp_path / "link.toml").write_text('scheme = "superimposed"\ntransmitters = 1\n')
    (tmp_path / "data").write_bytes(bytes(range(200)))
    for command in (
        "tx link.toml data -o tx",
        "channel link.toml tx -o capture --snr 25",
        "rx link.toml capture.sigmf-meta -o received",
        "sweep link.toml --vary snr=-15,25 --packets 5 -j 2 -o sweep",
    ):
        mimoblind(*command.split(), cwd=tmp_path)
    assert (tmp_path / "received").read_bytes() == bytes(range(200))
    assert [row["lost"] for row in csv.DictReader((tmp_path / "sweep/sweep.csv").read_text().splitlines())] == [
        "5",
        "0",
    ]


def test_its_method_beats_the_papers_in_a_sweep_on_workers(tmp_path):
    flags = ["--vary", "method=gsic,sage", "--packets", 10, "-j", 2, "-o", tmp_path]
    mimoblind("sweep", EXAMPLE / "sage.toml", *flags)
    gsic, sage = csv.DictReader((tmp_path / "sweep.csv").read_text().splitlines())
    assert sage["lost"] == "0" and float(sage["channel_error_db_high"]) < float(gsic["channel_error_db_low"])


def test_its_flowgraph_runs_both(tmp_path):
    messages = run_example("plugin_simulation", tmp_path, "receiver,collector", count=2, source=EXAMPLE)
    assert len(messages) >= 4 and all("(crc_ok . #t)" in message for message in messages)
    program = (tmp_path / "plugin_simulation.py").read_text()
    assert "method='sage'" in program and "plugin_link('superimposed'" in program
