"""Each way of installing must run the demo from outside the checkout."""

import os
import re
import shutil
import site
import subprocess
import sys
from pathlib import Path

import pytest

from support import ROOT


def run(*command, **options):
    result = subprocess.run(list(map(str, command)), capture_output=True, text=True, timeout=350, **options)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    copy = tmp_path_factory.mktemp("source") / "gr-mimoblind"
    shutil.copytree(ROOT, copy, ignore=shutil.ignore_patterns(".*", "__pycache__", "*.egg-info", "build"))
    return copy


def check_installation(prefix, **environment):
    """The loops are interpreted, since compiling them for each install would take minutes."""
    (prefix / "small.toml").write_text('scheme = "cooperative"\nmax_frequency_offset = 0\ntraining_length = 31')
    options = {"cwd": prefix, "env": os.environ | {"NUMBA_DISABLE_JIT": "1"} | environment}
    command = prefix / "bin" / "mimoblind"
    assert "1 of 1 packets:\nhi" in run(command, "demo", "--link", "small.toml", "--text", "hi", **options)
    assert "cooperative_simulation" in run(command, "grc", "--list", **options)
    installed = {path.name for path in prefix.glob("share/gnuradio/grc/blocks/*")}
    assert installed == {path.name for path in ROOT.glob("grc/*.yml")}


def pip_install(requirement, prefix):
    """Install into a new environment that borrows this one's libraries, but not its gr-mimoblind."""
    run("/usr/bin/python3", "-m", "venv", "--system-site-packages", "--without-pip", prefix)
    (next(prefix.glob("lib/*/site-packages")) / "libraries.pth").write_text(site.getsitepackages()[0])
    run(
        prefix / "bin" / "python",
        "-m",
        "pip",
        "install",
        "-q",
        "--no-deps",
        "--ignore-installed",
        requirement,
    )
    assert Path(run(prefix / "bin/python", "-c", "import mimoblind; print(mimoblind.__file__)")).is_relative_to(prefix)


def test_a_wheel(source, tmp_path):
    run(sys.executable, "-m", "pip", "wheel", "-q", "--no-deps", "-w", tmp_path, source)
    pip_install(next(tmp_path.glob("*.whl")), tmp_path / "venv")
    check_installation(tmp_path / "venv")


@pytest.mark.extra
def test_a_git_url(source, tmp_path):
    identity = ["-c", "user.name=test", "-c", "user.email=test@example.org"]
    for arguments in (["init", "-q"], ["add", "."], [*identity, "commit", "-qm", "Test"]):
        run("git", *arguments, cwd=source)
    pip_install(f"git+{source.as_uri()}", tmp_path / "venv")
    check_installation(tmp_path / "venv")


def test_cmake(source, tmp_path):
    run("cmake", source, f"-DCMAKE_INSTALL_PREFIX={tmp_path / 'prefix'}", cwd=tmp_path)
    run("make", "install", cwd=tmp_path)
    check_installation(tmp_path / "prefix", PYTHONPATH=site.getsitepackages()[0])

    # The distribution's Python has only what apt and `make install` gave it.
    report = subprocess.run([tmp_path / "prefix/bin/mimoblind", "doctor"], capture_output=True, text=True).stdout
    assert "ok   sigmf" in report and not re.search(r"pip install (?!--no-deps --target)", report), report

    (others := next(tmp_path.glob("prefix/lib/*/*/gnuradio")) / "others.py").touch()
    run("make", "uninstall", cwd=tmp_path)
    left = {path for path in (tmp_path / "prefix").rglob("*") if path.is_file() or "mimoblind" in path.name}
    assert left == {others, tmp_path / "prefix/small.toml"}
