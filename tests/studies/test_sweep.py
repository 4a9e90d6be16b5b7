import json
import signal
import subprocess
import sys
import time

import numpy as np
import pytest
import scipy.special
import scipy.stats

from mimoblind import InputError, make_link
from mimoblind.cooperative.demodulator import demodulate_quickly
from mimoblind.studies import load_sweep, sweep
from mimoblind.studies.grid import Grid
from support import ROOT, mimoblind, write_link

LINK = make_link("cooperative", packet_size=16)
GRID = {"snr": [-12, 4], "receive_antennas": [1, 2]}
TARGET = {"errors": 30, "packets": 170}
FLAGS = ["--vary", "snr=-12:4:16", "--vary", "receive_antennas=1,2", "--errors", "30", "--packets", "170"]


@pytest.fixture(scope="module")
def table():
    return sweep(LINK, GRID, workers=1, **TARGET)


def test_each_point_stops_at_its_errors_or_its_packets(table):
    assert all(point.lost >= 30 or point.sent == 170 for point in table)
    assert (table[0].sent, table[-1].sent) == (50, 170)


def test_an_uncoded_link_without_fading_loses_what_theory_says(monkeypatch):
    """Theory is for one decision per packet. The turbo loop tries the CRC again, which saves some borderline bits."""
    link = make_link("cooperative", transmitters=1, receive_antennas=1, fec="none", packet_size=16, linewidth=0)
    bit_errors = scipy.stats.binom(8 * 20, scipy.special.erfc(np.sqrt(10**0.9 / 2)) / 2)

    def loss_rate():
        (point,) = sweep(link, {"snr": [9]}, channel={"gains": [[1]]}, errors=1000, packets=500, workers=1)
        return point.loss_rate.value

    assert bit_errors.sf(1) < loss_rate() < bit_errors.sf(0)
    monkeypatch.setattr(
        "mimoblind.cooperative.receiver.demodulate_thoroughly",
        lambda link, samples, weights, arrival, part: demodulate_quickly(link, samples, arrival, part),
    )
    assert loss_rate() == pytest.approx(bit_errors.sf(0), abs=0.08)


def test_a_killed_sweep_resumes_on_two_workers_to_the_same_table(table, tmp_path):
    arguments = ["sweep", write_link(tmp_path, LINK), *FLAGS, "-o", tmp_path / "out", "-j", "2"]
    journal, deadline = tmp_path / "out" / "sweep.jsonl", time.monotonic() + 200
    with subprocess.Popen([sys.executable, "-m", "mimoblind_cli", *map(str, arguments)]) as process:
        while (not journal.exists() or journal.read_text().count("\n") < 3) and time.monotonic() < deadline:
            time.sleep(0.01)
        process.kill()
    saved = journal.read_text()
    journal.write_text(saved + '{"point": 3, "numb')
    assert "loss_rate" in mimoblind(*arguments).stdout
    lines = journal.read_text().splitlines()
    assert journal.read_text().startswith(saved) and len(set(lines)) == len(lines)
    assert sweep(LINK, GRID, tmp_path / "out", workers=1, **TARGET) == table == load_sweep(tmp_path / "out")
    assert journal.read_text().splitlines() == lines
    assert all((tmp_path / "out" / f"sweep.{kind}").stat().st_size for kind in ("csv", "png", "pdf"))
    with pytest.raises(InputError, match="another seed"):
        sweep(LINK, GRID, tmp_path / "out", seed=1, workers=1, **TARGET)


@pytest.mark.extra
def test_a_dask_cluster_that_loses_a_worker_gives_the_same_table(table):
    distributed = pytest.importorskip("distributed")
    with distributed.LocalCluster(n_workers=0, host="127.0.0.1", dashboard_address=None) as cluster:
        command = [sys.executable, "-m", "distributed.cli.dask_worker", cluster.scheduler_address]
        command += ["--host", "127.0.0.1", "--nthreads", "1", "--no-nanny", "--no-dashboard"]
        command += ["--dashboard-address", "127.0.0.1:0"]
        workers = [subprocess.Popen(command, stderr=subprocess.DEVNULL) for _ in range(2)]

        def kill_one(points):
            if any(point.sent for point in points):
                workers[0].kill()

        try:
            cluster.wait_for_workers(2, timeout=120)
            assert sweep(LINK, GRID, scheduler=cluster.scheduler_address, progress=kill_one, **TARGET) == table
            assert workers[0].wait(10) == -signal.SIGKILL
        finally:
            for worker in workers:
                worker.kill()


def test_measured_channels_are_used_in_turn(tmp_path):
    np.save(tmp_path / "gains.npy", np.repeat([1.0, 0.0], [60, 40])[:, None, None, None] * np.eye(2)[..., None])
    (point,) = sweep(LINK, {"snr": [20]}, channel={"gains": tmp_path / "gains.npy"}, packets=100, workers=1)
    assert point.lost == 40


def test_a_journal_of_the_first_version_still_opens():
    points = load_sweep(ROOT / "tests" / "stored" / "version1")
    assert [(point.settings, point.sent) for point in points] == [({"snr": -4}, 50), ({"snr": 20}, 50)]


@pytest.mark.parametrize(
    ("vary", "message"),
    [
        ("snrr=1", "Did you mean 'snr'"),
        ("linewidth=1", "link.linewidth or channel.linewidth"),
        ("transmitters=1:9", "transmitters = 9"),
        ("snr=0:10:0", "not a range"),
        ("snr=0:1e9", "not a range"),
        ("snr", "no values"),
    ],
)
def test_a_bad_grid_is_refused_before_anything_is_written(vary, message, tmp_path):
    assert message in mimoblind("sweep", write_link(tmp_path, LINK), "--vary", vary, status=2, cwd=tmp_path).stderr
    assert not (tmp_path / "sweep").exists()


def test_bench_reports_rate_latency_and_memory():
    report = json.loads(mimoblind("bench", "--seconds", 0.2, "--json").stdout)
    assert report.pop("loss_rate") == 0 and len(report) == 4 and all(value > 0 for value in report.values())


@pytest.mark.parametrize(
    ("scheme", "key", "label", "spread"),
    [
        ("cooperative", "delay_spread", "delay_spread (symbols)", 1),
        ("cooperative", "carrier-drift", "carrier_drift (Hz/s)", 0),
        ("correlative", "delay_spread", "link.delay_spread (symbols)", 0),
        ("correlative", "channel.delay_spread", "channel.delay_spread (symbols)", 1),
    ],
)
def test_the_axis_names_the_key_that_varies_and_its_unit(scheme, key, label, spread):
    grid = Grid(make_link(scheme), {key: [1]}, {})
    assert (grid.label(key), grid.cases[0][1].delay_spread) == (label, spread)
