"""Starting, watching and stopping the air, the collector and the sensors."""

import json
import queue
import shlex
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any

from .settings import COLLECTOR, node_names

_AIR = "air"
_LONGEST_FOLDER = 80  # bytes; a Unix socket's path holds about 107
_GRACE = 15.0  # seconds for a process to stop when asked


class Testbed:
    """A private folder for sockets, and the processes that use it. Leaving the context stops them all."""

    def __init__(self, say: Callable[[str], None]) -> None:
        parent = tempfile.gettempdir()
        usable = len(parent.encode()) + 20 <= _LONGEST_FOLDER and "," not in parent
        self.folder = Path(tempfile.mkdtemp(prefix="mimoblind-", dir=parent if usable else "/tmp"))
        self.control_address = f"ipc://{self.folder}/control"
        self._say = say
        self._running: dict[str, subprocess.Popen] = {}
        self._commands: dict[str, list[str]] = {}
        self._joined: set[str] = set()
        self._news: queue.Queue[tuple[str, Any]] = queue.Queue()

    def device(self, name: str) -> str:
        """Return the device arguments of a node's simulated radio."""
        return f"sim={self.folder}/air,node={name}"

    def run(self, plan: dict[str, Any], command: Callable[[str], list[str]]) -> int:
        """Run the air that `plan` describes, and `command(name)` for each node. Return the collector's status."""
        names = node_names(plan["link"]["transmitters"])
        air = self._start(_AIR, [sys.executable, "-m", f"{__package__}.air_process"])
        assert air.stdin is not None
        air.stdin.write(json.dumps({**plan, "path": f"{self.folder}/air"}).encode() + b"\n")
        air.stdin.flush()
        threading.Thread(target=self._listen, args=[air], daemon=True).start()
        while COLLECTOR not in self._running or self._running[COLLECTOR].poll() is None or not self._news.empty():
            self._check_processes()
            try:
                kind, detail = self._news.get(timeout=0.05)
            except queue.Empty:
                continue
            if kind == "oscillators":
                errors = ", ".join(f"{name} {ppm:+.2f}" for name, ppm in zip(names, detail, strict=True))
                self._say(f"Simulated oscillators, ppm: {errors}")
                self._start(COLLECTOR, command(COLLECTOR))
            elif kind == "joined":
                self._joined.add(detail)
                # The collector goes first, so that on a first run only one process compiles.
                for name in names[1:] if detail == COLLECTOR else ():
                    if name not in self._commands:
                        self._start(name, command(name))
            elif kind == "kill" and detail in self._running:
                self._stop(detail, signal.SIGKILL)
            elif kind == "restart":
                self._start(detail, command(detail))
        return self._running[COLLECTOR].returncode

    def __enter__(self) -> "Testbed":
        return self

    def __exit__(self, *exception: object) -> None:
        try:
            self._stop(COLLECTOR, signal.SIGTERM)  # it has a table and files to finish
        finally:
            for name in list(self._running):
                self._stop(name, signal.SIGKILL)
            shutil.rmtree(self.folder, ignore_errors=True)

    def _start(self, name: str, command: list[str]) -> subprocess.Popen:
        """Each has a session of its own, so that Ctrl-C reaches only us and we choose the order of stopping."""
        self._joined.discard(name)
        self._commands[name] = command
        with open(self.folder / f"{name}.log", "wb") as log:
            streams: dict[str, Any] = {"stdin": subprocess.DEVNULL, "stdout": log, "stderr": log}
            if name == _AIR:
                streams |= {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
            elif name == COLLECTOR:
                streams = {"stdout": sys.stdout}
            self._running[name] = subprocess.Popen(command, start_new_session=True, **streams)
        return self._running[name]

    def _stop(self, name: str, how: signal.Signals) -> None:
        if (process := self._running.get(name)) is not None:
            process.send_signal(how)
            try:
                process.wait(_GRACE)
            except subprocess.TimeoutExpired:
                process.kill()
                process.wait()
            del self._running[name]

    def _listen(self, air: subprocess.Popen) -> None:
        for line in air.stdout or ():
            self._news.put(json.loads(line))

    def _check_processes(self) -> None:
        """A sensor that had joined may die, as in a lab. Any other death would leave the rest waiting."""
        for name, process in list(self._running.items()):
            if name != COLLECTOR and process.poll() is not None and self._news.empty():
                lines = (self.folder / f"{name}.log").read_text(errors="replace").splitlines()
                last = lines[-1].removeprefix("mimoblind: ") if lines and process.returncode > 0 else "it was killed."
                if name not in self._joined:
                    raise OSError(f"the process of the {name} failed: {last}")
                del self._running[name]
                if "simulated air has stopped" not in last:
                    self._say(f"{name} has stopped: {last} To restart it: {shlex.join(self._commands[name])}")
