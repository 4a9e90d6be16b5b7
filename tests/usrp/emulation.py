"""Processes that each have an emulated B210 as their only USB device, and loopback as their only network."""

import json
import os
import shutil
import signal
import subprocess
import sys
import time
from functools import cache
from itertools import count

from mimoblind import make_receiver, make_transmitter
from mimoblind.sync.beacon import BeaconReceiver

FREQUENCY = 915e6
TUNE = ("--frequency", "915e6")
RX, TX = ("--rx-gain", 40), ("--tx-gain", 30)  # the lab guide's


@cache
def isolation():
    """Return the flags of unshare and nsenter that give this user a network namespace, or None if none do."""
    for make, enter in ((["-n"], ["-n"]), (["-rn"], ["-U", "-n", "--preserve-credentials"])):
        if shutil.which("unshare") and not subprocess.run(["unshare", *make, "true"], capture_output=True).returncode:
            return make, enter
    return None


def compile_link(link):
    """Fill the compiler's cache, so that no process spends a minute on it while another waits."""
    make_transmitter(link).burst(b"x")
    make_receiver(link)
    BeaconReceiver(link.sample_rate, FREQUENCY)
    return link


class Node:
    """A running process, and what its radio has done."""

    def __init__(self, process, files):
        self.process, self._files = process, files

    @property
    def output(self):
        return self._files.with_suffix(".out").read_text()

    @property
    def errors(self):
        return self._files.with_suffix(".err").read_text()

    def packets(self):
        """The good packets among the lines of JSON so far."""
        lines = [json.loads(line) for line in self.output.split("\n")[:-1] if line.startswith("{")]
        return [packet for packet in lines if packet["crc_ok"]]

    def events(self, *kinds):
        """The emulator's log, which is the truth about what went on the air."""
        log = self._files.with_suffix(".log")
        events = map(json.loads, log.read_text().split("\n")[:-1] if log.exists() else ())
        return [event for event in events if event["event"] in kinds]

    def bursts(self, channel=0):
        """Leaves out the single zero with which gr-uhd's sink stops."""
        return [event for event in self.events("burst") if event["channel"] == channel and event["samples"] > 1]

    def until(self, condition, seconds=90):
        deadline = time.monotonic() + seconds
        while not condition():
            assert (self.process.poll() is None and time.monotonic() < deadline) or condition(), self.errors
            time.sleep(0.1)
        return self

    def says(self, text, times=1):
        return self.until(lambda: self.errors.count(text) >= times)

    def receiving(self):
        return self.until(lambda: self.events("start"))

    def ends(self, status=0, seconds=90):
        self.until(lambda: self.process.poll() is not None, seconds)
        assert self.process.returncode == status and "Traceback" not in self.errors, (self.process, self.errors)
        return self

    def interrupt(self, status=0):
        self.process.send_signal(signal.SIGINT)
        return self.ends(status)

    def pause(self, seconds):
        """Stall the process, as a busy computer does. The radio's time runs on."""
        self.process.send_signal(signal.SIGSTOP)
        time.sleep(seconds)
        self.process.send_signal(signal.SIGCONT)


class Bench:
    """Radios on one air, and one loopback network. Leaving the context kills their processes."""

    def __init__(self, emulator, folder):
        self.folder, self._emulator, self._nodes = folder, emulator, []
        self._radios = count()
        make, enter = isolation()
        # The namespace lasts for as long as this shell waits for its input to close.
        keep = ["unshare", *make, "sh", "-c", "PATH=$PATH:/sbin:/usr/sbin; ip link set lo up && echo up && read _"]
        self._keeper = subprocess.Popen(keep, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        assert self._keeper.stdout.readline() == b"up\n"
        self._enter = ["nsenter", "-t", str(self._keeper.pid), *enter]

    def another_computer(self):
        """Return a bench on the same air, with a network of its own."""
        other = Bench(self._emulator, self.folder)
        other._nodes, other._radios = self._nodes, self._radios
        return other

    def python(self, *arguments, **options):
        """Start Python with a radio of its own. `options` has the settings of b210/bench.hpp, as in ppm=4.5."""
        return self.program(sys.executable, *arguments, **{"number": next(self._radios)} | options)

    def shell(self, script):
        return self.program("sh", "-c", f"PATH=$PATH:/sbin:/usr/sbin; {script}")

    def program(self, *arguments, environment=None, **radio):
        files = self.folder / f"node{len(self._nodes)}"
        radio = {"air": self.folder / "air", "log": files.with_suffix(".log")} | radio
        variables = os.environ | {f"B210_{key.upper()}": str(value) for key, value in radio.items()}
        variables |= self._driver_variables()
        variables |= {"QT_QPA_PLATFORM": "offscreen", "XDG_CONFIG_HOME": str(self.folder), **(environment or {})}
        with open(files.with_suffix(".out"), "w") as output, open(files.with_suffix(".err"), "w") as errors:
            process = subprocess.Popen(
                [*self._enter, *map(str, arguments)],
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=errors,
                env=variables,
                cwd=self.folder,
                preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # a background job ignores Ctrl-C
            )
        self._nodes.append(Node(process, files))
        return self._nodes[-1]

    def mimoblind(self, *arguments, **options):
        return self.python("-m", "mimoblind_cli", *arguments, **options)

    def _driver_variables(self):
        return {"LD_PRELOAD": str(self._emulator / "b210.so"), "UHD_IMAGES_DIR": str(self._emulator)}

    def __enter__(self):
        return self

    def __exit__(self, *exception):
        for node in self._nodes:
            node.process.kill()
            node.process.wait()
        self._keeper.communicate()
        (self.folder / "air").unlink(missing_ok=True)
