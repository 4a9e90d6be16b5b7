import gc
import subprocess
import sys
import time

import numba
import pytest

from mimoblind import make_link, make_receiver, preparation
from mimoblind.cooperative import refinement
from mimoblind.studies.trials import Traffic, score
from support import mimoblind

COMPILES_NOTHING = """
from mimoblind import make_link
from mimoblind.phy.compiled import on_first_compilation
from mimoblind.studies.trials import run_trial
compiled = []
on_first_compilation(lambda: compiled.append(True))
assert run_trial(make_link("cooperative", fec="ldpc"), 2, delay_spread=1, doppler=50).delivered == 2 and not compiled
"""


def test_after_prepare_a_link_compiles_nothing():
    lines = mimoblind("prepare", "cooperative").stdout.splitlines()
    assert [line.split()[:3] for line in lines[1:-1]] == [[str(done), "of", "6"] for done in range(1, 7)]
    subprocess.run([sys.executable, "-c", COMPILES_NOTHING], check=True)


def test_prepare_names_the_schemes_when_given_another():
    assert "Use one of: cooperative" in mimoblind("prepare", "ofdm", status=2).stderr


def test_prepare_fails_if_the_code_cannot_be_kept(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "file" / "cache"))
    monkeypatch.setattr(preparation, "shared_parts", lambda scheme: [])
    with pytest.raises(OSError, match=r"cannot prepare the .*cannot save compiled code"):
        preparation.prepare(["cooperative"], print)


def test_a_helper_starts_only_when_something_is_compiled_and_fills_the_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(preparation, "usable_cores", lambda: 2)
    started, start = [], preparation._start
    monkeypatch.setattr(preparation, "_start", lambda *words: started.append(start(*words)) or started[-1])
    thresholds = gc.get_threshold()
    with preparation.helpers(["simulated channel", "shared path"]):
        assert not started
        numba.njit(lambda: 1)()
        deadline = time.monotonic() + 120
        while not list(tmp_path.rglob("*.nbc")) and time.monotonic() < deadline:
            time.sleep(0.1)
    assert list(tmp_path.rglob("*.nbc")) and len(started) == 1 and started[0].poll() is not None
    assert gc.get_threshold() == thresholds


def test_the_estimators_part_compiles_only_what_a_collector_on_demand_runs():
    link = make_link("cooperative")
    with preparation.on_demand(link.scheme):
        make_receiver(link).process(Traffic(link, 3).samples())
    needed = [list(loop.signatures) for loop in (refinement.judge, refinement.refine)]
    preparation._compile("estimator")
    assert [loop.signatures for loop in (refinement.judge, refinement.refine)] == needed


def test_a_receiver_made_on_demand_still_reads_a_hard_channel():
    link = make_link("cooperative")
    traffic = Traffic(link, 3, delay_spread=2)
    with preparation.on_demand(link.scheme):
        receiver = make_receiver(link)
    assert not preparation.is_on_demand()
    assert score(traffic, receiver.process(traffic.samples()) + receiver.flush()).delivered == 3
