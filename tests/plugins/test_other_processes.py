"""A plug-in file in the processes that a command starts, and on a Dask worker that has no copy of it."""

import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from mimoblind import InputError, load_plugin, make_link, register_method
from mimoblind.studies import load_sweep, sweep
from support import json_lines, mimoblind, write_link

PLUGIN = Path(__file__).with_name("one_per_scheme.py")
LINK = make_link("cooperative", packet_size=16)
GRID = {"method": ["mine", "nothing"]}


def test_a_dask_worker_is_sent_the_file(tmp_path):
    distributed = pytest.importorskip("distributed")
    load_plugin(shutil.copy(PLUGIN, tmp_path / "mine.py"))
    (tmp_path / "mine.py").unlink()
    with distributed.LocalCluster(n_workers=0, host="127.0.0.1", dashboard_address=None) as cluster:
        command = [sys.executable, "-m", "distributed.cli.dask_worker", cluster.scheduler_address]
        command += ["--host", "127.0.0.1", "--nthreads", "1", "--no-nanny", "--no-dashboard"]
        with subprocess.Popen([*command, "--dashboard-address", "127.0.0.1:0"], stderr=subprocess.DEVNULL) as worker:
            try:
                points = sweep(LINK, GRID, packets=2, scheduler=cluster.scheduler_address)
            finally:
                worker.kill()
    assert [point.lost for point in points] == [0, 2]
    # Their text has three digits. A kernel that is fresh from the compiler can round otherwise than a cached one.
    assert repr(points) == repr(sweep(LINK, GRID, packets=2, workers=1))


def test_a_method_that_no_worker_could_import_runs_here():
    calls = []
    register_method("cooperative", "local", lambda heard: calls.append(heard))
    assert sweep(LINK, {"method": ["local"]}, packets=1, workers=2)[0].lost == 1 and calls


def test_a_sweep_does_not_resume_with_an_edited_plugin(tmp_path, monkeypatch):
    monkeypatch.setattr("mimoblind.studies.sweeps._draw", lambda *arguments: None)
    load_plugin(path := shutil.copy(PLUGIN, tmp_path / "mine.py"))
    points = sweep(LINK, GRID, tmp_path, packets=1, workers=1)
    path.write_text(path.read_text().replace('"gsic"', '"joint"'))
    load_plugin(path)
    with pytest.raises(InputError, match="a plug-in has been edited"):
        sweep(LINK, GRID, tmp_path, packets=1, workers=1)
    assert load_sweep(tmp_path) == points


def test_the_testbeds_nodes_inherit_the_file(tmp_path):
    load_plugin(PLUGIN)
    link = write_link(tmp_path, make_link("cooperative", transmitters=1, method="mine"))
    result = mimoblind("testbed", link, "--plugin", PLUGIN.name, "--packets", 2, "--json", cwd=PLUGIN.parent)
    assert [packet["crc_ok"] for packet in json_lines(result)] == [True, True]
