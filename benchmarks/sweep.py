"""One worker against two on the same `mimoblind sweep`, with start-up and plotting counted."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

from mimoblind import make_link


def seconds(workers: int, packets: int = 6000) -> float:
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "link.toml").write_text(make_link("cooperative").to_toml())
        command = [sys.executable, "-m", "mimoblind_cli", "sweep", "link.toml", "--vary=snr=8:14:2", "-o", "results"]
        began = time.perf_counter()
        subprocess.run([*command, f"--packets={packets}", f"-j{workers}"], cwd=folder, capture_output=True, check=True)
        return time.perf_counter() - began


if __name__ == "__main__":
    seconds(1, packets=1)  # compiles
    one, two = seconds(1), seconds(2)
    print(f"one worker {one:.1f} s, two workers {two:.1f} s: {one / two:.2f} times as fast")
