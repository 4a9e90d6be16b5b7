"""A recording that plays again and again through a receiver block, in a process that can be paused.

Replays take turns of a second, so that a machine whose speed changes treats them alike. It needs Linux. The child uses
only what the first release had too.
"""

import json
import os
import signal
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

PACKAGES = Path(__file__).resolve().parents[1] / "python"
WARM_UP = 4.0  # seconds, in which a busy receiver starts a decoder process


class Progress(NamedTuple):
    samples: int  # up to the latest packet
    delivered: int  # different good packets
    seconds: float
    cpu_seconds: float  # of every process of the replay


class Replay:
    """Paused, but for its `turn`."""

    def __init__(self, child: subprocess.Popen) -> None:
        self._child = child

    def turn(self, seconds: float = 1.0) -> tuple[float, float]:
        """Run for a while. Return the samples per second on the clock, and per second of CPU time."""
        os.killpg(self._child.pid, signal.SIGCONT)
        before = self._progress()
        time.sleep(seconds)
        after = self._progress()
        os.killpg(self._child.pid, signal.SIGSTOP)
        samples = after.samples - before.samples
        return samples / (after.seconds - before.seconds), samples / (after.cpu_seconds - before.cpu_seconds)

    def delivered(self, samples: int) -> int:
        """Return how many of the packets in a recording of so many samples are good."""
        os.killpg(self._child.pid, signal.SIGCONT)
        while (progress := self._progress()).samples < samples:
            time.sleep(0.1)
        os.killpg(self._child.pid, signal.SIGSTOP)
        return progress.delivered

    def _progress(self) -> Progress:
        assert self._child.stdin is not None and self._child.stdout is not None
        print(file=self._child.stdin, flush=True)
        (samples, delivered), now, ticks = json.loads(self._child.stdout.readline()), time.perf_counter(), 0
        for status in Path("/proc").glob("[0-9]*/stat"):
            with suppress(OSError):
                fields = status.read_text().rpartition(")")[2].split()
                ticks += int(fields[11]) + int(fields[12]) if int(fields[2]) == self._child.pid else 0
        return Progress(samples, delivered, now, ticks / os.sysconf("SC_CLK_TCK"))


@contextmanager
def replay(scheme: str, keys: dict[str, Any], recording: Path, packages: Path = PACKAGES) -> Iterator[Replay]:
    """Start a replay with the version of the module in `packages`, and let it warm up."""
    command = [sys.executable, __file__, scheme, json.dumps(keys), str(recording)]
    pipes: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    environment = os.environ | {"PYTHONPATH": str(packages)}
    with subprocess.Popen(command, env=environment, start_new_session=True, **pipes) as child:
        try:
            (running := Replay(child)).turn(WARM_UP)
            yield running
        finally:
            os.killpg(child.pid, signal.SIGKILL)


def play(scheme: str, keys: str, recording: str) -> None:
    """Be the child, which answers each line with how far it has come."""
    from gnuradio import gr
    from gnuradio.mimoblind import receiver, sigmf_source

    from mimoblind import Packet, make_link

    link = make_link(scheme, **json.loads(keys))
    link = link.replace(sounding=False) if hasattr(link, "sounding") else link  # as `rx` does
    reached, good = 0, set()

    def take(packet: Packet) -> None:
        nonlocal reached
        reached = int(packet.sample)
        good.update([(packet.transmitter, packet.sequence)] * packet.crc_ok)

    graph, source = gr.top_block(), sigmf_source(recording, vector=True, repeat=True)
    graph.connect(source, receiver(link, vector=True, on_packet=take))
    graph.start()
    for _ in sys.stdin:
        print(json.dumps([reached, len(good)]), flush=True)
    os._exit(0)


if __name__ == "__main__":
    play(*sys.argv[1:])
