import importlib
import os
import resource
import signal
import subprocess
import sys

import numba
import pytest

from mimoblind.phy import kernel_cache

INNER = """
from typing import NamedTuple
import numpy as np
from mimoblind.phy.compiled import leaf_kernel
STEP, TABLE = {step}, np.array([{entry}])
Pair = NamedTuple("Pair", [(name, int) for name in {fields!r}])
@leaf_kernel
def add(x):
    return x + {added}
"""
LOOP = """
import inner
from inner import STEP, Pair
from mimoblind.phy.compiled import kernel, zeros
@kernel
def total(pair):
    return inner.add(pair.a) + STEP + inner.TABLE[0] + int(zeros(1)[0])
def run():
    return total(Pair(1, 1000)), bool(total.stats.cache_hits)
"""
NO_INSIDES = """
import builtins
def refuse(name, within=None, *more, usual=__import__, **named):
    if name.startswith("numba.core") and (within or {}).get("__name__", "").startswith("mimoblind"):
        raise ImportError(name)
    return usual(name, within, *more, **named)
builtins.__import__ = refuse
"""


def write(folder, added=1, step=0, entry=0, fields="ab"):
    (folder / "inner.py").write_text(INNER.format(added=added, step=step, entry=entry, fields=fields))
    (folder / "loop.py").write_text(LOOP)


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Load two kernels afresh and call the outer. Return its result, and whether it came from the cache."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.syspath_prepend(tmp_path)

    def run(**source):
        kernel_cache._reported.clear()
        write(tmp_path, **source)
        importlib.invalidate_caches()
        try:
            return importlib.import_module("loop").run()
        finally:
            del sys.modules["loop"], sys.modules["inner"]

    return run


def run_program(folder, first=""):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(folder / "cache")}
    command = [sys.executable, "-B", "-c", f"import numba, sys\n{first}\nimport loop; print(loop.run())"]
    result = subprocess.run(command, capture_output=True, text=True, env=environment, cwd=folder, timeout=300)
    assert result.returncode == 0, result.stderr
    return result.stdout.strip(), result.stderr


@pytest.mark.parametrize("change", [{"added": 6}, {"step": 5}, {"entry": 5}])
def test_a_change_in_another_file_renews_the_cache(change, run):
    assert [run(), run(), run(**change), run(**change)] == [(2, False), (2, True), (7, False), (7, True)]


def test_a_named_tuple_with_its_fields_in_another_order_renews_the_cache(tmp_path):
    write(tmp_path)
    assert run_program(tmp_path) == ("(2, False)", "")
    write(tmp_path, fields="ba")
    assert run_program(tmp_path) == ("(1001, False)", "")


@pytest.mark.parametrize("damage", [lambda data: b"", lambda data: data[:-40], lambda data: data[:999] + data[1000:]])
def test_a_damaged_cache_is_named_and_mended(damage, run, tmp_path, caplog):
    assert run() == (2, False)
    (path,) = tmp_path.rglob("loop.*.nbc")
    path.write_bytes(damage(path.read_bytes()))
    assert [run(), run()] == [(2, False), (2, True)]
    assert caplog.text.count(path.name) == 1


def test_a_full_disk_stops_nothing_and_never_brings_old_code_back(run, tmp_path, caplog):
    assert run() == (2, False)
    usual = resource.getrlimit(resource.RLIMIT_FSIZE)
    assert signal.getsignal(signal.SIGXFSZ) == signal.SIG_IGN
    resource.setrlimit(resource.RLIMIT_FSIZE, (1000, usual[1]))  # room for the sources alone
    try:
        assert run(added=100) == (101, False)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, usual)
    assert str(tmp_path / "cache") in caplog.text and run(added=100) == (101, False)
    assert {path.suffix for path in tmp_path.glob("cache/*/*")} == {".nbc"}


def test_an_install_that_cannot_be_written_uses_the_users_cache(run, tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "home"))
    (tmp_path / "__pycache__").touch()
    assert [run(), run()] == [(2, False), (2, True)] and list(tmp_path.glob("home/mimoblind/*/*.nbc"))


@pytest.mark.parametrize(
    "later_numba",
    [
        "from numba.core.compiler import CompileResult as C; del C._reduce, C._rebuild",
        NO_INSIDES,
    ],
    ids=["another way to store code", "other modules"],
)
def test_kernels_run_right_on_a_numba_with_other_insides(later_numba, tmp_path):
    write(tmp_path)
    assert run_program(tmp_path)[0] == "(2, False)"
    write(tmp_path, added=6)
    printed, said = run_program(tmp_path, later_numba)
    assert printed == "(7, False)" and said.count("every run compiles") == 1
