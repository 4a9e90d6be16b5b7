"""Does a recording ten times as long take the same memory and ten times the time?

Runs `mimoblind rx` on one cooperative signal in several forms and lengths. Time is processor time, less that of a
lead-in that every recording has, which covers start-up.

    python benchmarks/recordings.py [SECONDS_OF_THE_SHORTER]
"""

import os
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Callable
from pathlib import Path

import numpy as np

from mimoblind import make_link
from mimoblind.recordings import RecordingWriter
from mimoblind.studies.trials import Traffic

LINK = make_link("cooperative")
PACKETS = 10  # in the stretch that a recording repeats
LEAD_IN = 15  # stretches

# Saves a stretch so many times over in a folder, and returns the words that name it to rx
Saver = Callable[[Path, np.ndarray, int], list[str]]


def sigmf(folder: Path, stretch: np.ndarray, repeats: int) -> list[str]:
    with RecordingWriter(folder / "capture", LINK.sample_rate, len(stretch)) as writer:
        for _ in range(repeats):
            writer.write(stretch)
    return ["capture"]


def with_every_output(folder: Path, stretch: np.ndarray, repeats: int) -> list[str]:
    return [*sigmf(folder, stretch, repeats), "--report=page.html", "--annotations=marked", "--estimates=channels.npz"]


def archive(folder: Path, stretch: np.ndarray, repeats: int) -> list[str]:
    sigmf(folder, stretch, repeats)
    with tarfile.open(folder / "packed.sigmf", "w") as tar:
        for extension in ("sigmf-data", "sigmf-meta"):
            tar.add(folder / f"capture.{extension}", f"capture/capture.{extension}")
    return ["packed.sigmf"]


def raw_at_twice_the_rate(folder: Path, stretch: np.ndarray, repeats: int) -> list[str]:
    names = [f"rx{antenna}.cs16" for antenna in range(len(stretch))]
    for name, row in zip(names, stretch, strict=True):
        numbers = (np.repeat(row, 2).view(np.float32) * 8000).astype("<i2")
        with open(folder / name, "wb") as file:
            for _ in range(repeats):
                numbers.tofile(file)
    return [*names, f"--sample-rate={2 * LINK.sample_rate}"]


def replay(save: Saver, stretch: np.ndarray, repeats: int) -> tuple[float, float, int]:
    """Return the processor seconds, the peak memory in MB and the good packets of one run of rx."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "link.toml").write_text(LINK.to_toml())
        command = [sys.executable, "-m", "mimoblind_cli", "rx", "link.toml", "--json", *save(folder, stretch, repeats)]
        with open(folder / "packets.jsonl", "w+") as lines:
            process = subprocess.Popen(command, cwd=folder, stdout=lines, stderr=subprocess.DEVNULL)
            _, process.returncode, usage = os.wait4(process.pid, 0)
            if process.returncode:
                raise SystemExit(f"{' '.join(command)} failed")
            lines.seek(0)
            return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024, sum('"crc_ok": true' in x for x in lines)


def main() -> None:
    stretch = Traffic(LINK, PACKETS, gap=5000, snr=20).samples()
    seconds = float(sys.argv[1]) if len(sys.argv) > 1 else 5.0
    repeats = max(round(seconds * LINK.sample_rate / stretch.shape[1]), 1)
    print(f"{repeats * stretch.shape[1] / LINK.sample_rate:.1f} s of a {LINK} link, against ten times as long")
    print(f"{'form':<24}{'time ratio':>12}{'memory ratio':>14}{'memory (MB)':>13}{'packets ratio':>15}")
    for save in (sigmf, archive, raw_at_twice_the_rate, with_every_output):
        lengths = (LEAD_IN, LEAD_IN + repeats, LEAD_IN + 10 * repeats)
        lead_in, short, long = np.median([[replay(save, stretch, n) for n in lengths] for _ in range(3)], axis=0)
        time_ratio, packets_ratio = ((long[k] - lead_in[k]) / (short[k] - lead_in[k]) for k in (0, 2))
        form = save.__name__.replace("_", " ")
        print(f"{form:<24}{time_ratio:>12.1f}{long[1] / short[1]:>14.2f}{long[1]:>13.0f}{packets_ratio:>15.2f}")


if __name__ == "__main__":
    main()
