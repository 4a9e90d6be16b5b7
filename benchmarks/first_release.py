"""Today's receivers beside those of the first release, which git unpacks into a temporary folder.

`speed` replays the same recording of each default link through both, in turns. `first-use` times `mimoblind demo` from
an empty cache. Each figure is a median, and each ratio a median of ratios.
"""

import argparse
import io
import os
import resource
import subprocess
import sys
import tarfile
import tempfile
import time
from pathlib import Path

import numpy as np
from endless_replay import replay

RELEASE = "1d938325d1b7bec490862eb263253d9c95a2732c"
ROOT = Path(__file__).resolve().parents[1]
SECONDS = 3.0  # of each recording


def unpack_release(folder: Path) -> Path:
    """Return the folder of its Python packages."""
    archive = subprocess.run(["git", "-C", ROOT, "archive", RELEASE, "python"], capture_output=True, check=True).stdout
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder)
    return folder / "python"


def run_python(packages: Path, *words: str, **environment: str) -> str:
    environment = os.environ | environment | {"PYTHONPATH": str(packages)}
    return subprocess.run([sys.executable, *words], env=environment, capture_output=True, text=True, check=True).stdout


def print_speed(versions: list[Path], schemes: list[str], rounds: int, folder: Path) -> None:
    from gnuradio.mimoblind.simulation.speed import half_busy_traffic, record

    from mimoblind import make_link
    from mimoblind.recordings import open_recording

    print(f"{'':13}{'MS/s':>14}{'MS per CPU s':>16}{'lost':>12}\n{'':13}{'  then    now  ' * 3}{'of':>5}{'ratio':>7}")
    for scheme in schemes:
        link, data = make_link(scheme), folder / f"{scheme}.sigmf-data"
        traffic = half_busy_traffic(link, SECONDS)
        record(traffic, data)
        sent = traffic.slots * len(link.senders)
        with replay(scheme, {}, data, versions[0]) as then, replay(scheme, {}, data, versions[1]) as now:
            runs = np.array([[then.turn(), now.turn()] for _ in range(rounds)]) / 1e6
            lost = [sent - each.delivered(open_recording(data).length) for each in (then, now)]
        cells = "".join(f"{old:6.2f}{new:7.2f}  " for old, new in np.median(runs, axis=0).T)
        ratio = np.median(runs[:, 1, 0] / runs[:, 0, 0])
        print(f"{scheme:13}{cells}{lost[0]:6}{lost[1]:7}{sent:7}{ratio:7.2f}", flush=True)


def first_demo(packages: Path) -> tuple[float, float]:
    """Return the seconds on the clock and of the CPU, until `demo` has shown its packets."""
    with tempfile.TemporaryDirectory() as cache:
        began, before = time.perf_counter(), resource.getrusage(resource.RUSAGE_CHILDREN)
        assert "3 of 3 packets" in run_python(packages, "-m", "mimoblind_cli", "demo", NUMBA_CACHE_DIR=cache)
        after = resource.getrusage(resource.RUSAGE_CHILDREN)
        return time.perf_counter() - began, after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def print_first_use(versions: list[Path], rounds: int) -> None:
    runs = np.array([[first_demo(version) for version in versions] for _ in range(rounds)])
    for name, (clock, cpu) in zip(("then", "now"), np.median(runs, axis=0), strict=True):
        print(f"{name:5}{clock:6.1f} s on the clock{cpu:6.1f} s of CPU time")
    print(f"now takes {np.median(runs[:, 1, 0] / runs[:, 0, 0]):.2f} of the time")


def main() -> None:
    from mimoblind.schemes import SCHEMES

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("mode", choices=("speed", "first-use"))
    parser.add_argument("--schemes", nargs="+", choices=SCHEMES, default=list(SCHEMES))
    parser.add_argument("--rounds", type=int, help="9 for speed and 3 for first-use, unless given")
    parser.add_argument("--release", type=Path, help="a folder to keep the first release and its compiled code in")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as place:
        versions = [unpack_release(arguments.release or Path(place)), ROOT / "python"]
        if arguments.mode == "speed":
            print_speed(versions, arguments.schemes, arguments.rounds or 9, Path(place))
        else:
            print_first_use(versions, arguments.rounds or 3)


if __name__ == "__main__":
    main()
