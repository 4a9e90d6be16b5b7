"""The manual: its examples run as they are printed, and its site builds strictly with every public name in it."""

import importlib
import re
import runpy
import shlex
import subprocess
import sys
from unittest import mock

import pytest

from mimoblind.schemes import SCHEMES
from mimoblind_cli.main import main
from support import ROOT

# The tutorial's sweep takes minutes, so only one of its points is run, on fewer packets.
SHORTER = {
    "snr=-10:-2:2": "snr=-8",
    "pilot,projection,refined": "pilot,projection",
    "--packets 200": "--packets 20 -j 1",
}
PACKAGES = [
    "mimoblind",
    *(f"mimoblind.{name}" for name in ("channel", "recordings", "studies", "toolkit", *SCHEMES)),
    *(f"gnuradio.mimoblind.{name}" for name in SCHEMES),
]


def run_here(line):
    """Run a line as a shell would, but in this interpreter, whose imports and compiled loops are loaded."""
    for slow, quick in SHORTER.items():
        line = line.replace(slow, quick)
    program, *words = shlex.split(line)
    if program == "mimoblind":
        with mock.patch.object(sys, "argv", [program, *words]), mock.patch("mimoblind_cli.main.StandardStreams"):
            assert main() == 0
    elif words[0] == "-c":
        subprocess.run([sys.executable, *words], check=True)
    else:
        runpy.run_path(words[0], run_name="__main__")


@pytest.mark.parametrize("page", ["tutorial", "plugins"])
def test_every_example_runs_and_prints_what_the_page_shows(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("mimoblind.studies.plots._save", lambda page, paths: page.savefig(paths[0], dpi=30))
    text = (ROOT / "docs" / f"{page}.md").read_text()
    for language, name, content in re.findall(r'^```(\w+)(?: title="(.+?)")?\n(.*?)^```', text, re.S | re.M):
        if name:
            (tmp_path / name).write_text(content)
            assert language != "python" or re.search(rf"^\$ .*\b{name}", text, re.M), f"nothing runs {name}"
        elif language == "console":
            for step in re.split(r"^\$ ", content.replace("\\\n", ""), flags=re.M)[1:]:
                line, *shown = step.splitlines()
                run_here(line)
                printed = iter(capsys.readouterr().out.splitlines())
                assert all(any(each.startswith(wanted) for each in printed) for wanted in shown), line
        else:
            assert language == "toml" and content in (ROOT / "examples/mimoblind-example/pyproject.toml").read_text()


def test_the_site_builds_strictly_and_has_every_public_name(tmp_path):
    command = [sys.executable, "-m", "mkdocs", "build", "--strict", "--site-dir", tmp_path]
    result = subprocess.run(command, capture_output=True, text=True, cwd=ROOT)
    assert result.returncode == 0, result.stderr
    anchors = {
        name for page in tmp_path.glob("reference/*.html") for name in re.findall(r' id="(.+?)"', page.read_text())
    }
    public = {f"{package}.{name}" for package in PACKAGES for name in importlib.import_module(package).__all__}
    public |= {f"gnuradio.mimoblind.{name}" for name in importlib.import_module("gnuradio.mimoblind")._BLOCKS}
    public |= {
        "mimoblind.Link.replace",
        "mimoblind.toolkit.BurstReceiver._scan",
        "mimoblind.channel.ChannelSettings.tone",
    }
    assert public - anchors == set()
    assert "samples in a symbol" in (tmp_path / "reference" / "toolkit.html").read_text()
