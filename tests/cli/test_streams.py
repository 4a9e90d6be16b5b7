"""Closed pipes, full disks and Ctrl-C."""

import json
import os
import signal
import subprocess
import sys
import time

import numpy as np
import pytest

from mimoblind import make_link
from mimoblind.outputs import replace_text
from mimoblind_cli.console.interrupts import interruptible, unfinished
from support import mimoblind, write_link

DATA = np.random.default_rng(0).bytes(4 * 128)
COMMAND = [sys.executable, "-m", "mimoblind_cli"]
RX = ["rx", "link.toml", "air"]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("streams")
    write_link(folder, make_link("cooperative"))
    (folder / "data").write_bytes(DATA)
    mimoblind("tx", "link.toml", "data", "-o", "tx", cwd=folder)
    mimoblind("channel", "link.toml", "tx", "-o", "air", cwd=folder)
    return folder


def run(folder, *words, **streams):
    streams = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE} | streams
    result = subprocess.run([*COMMAND, *map(str, words)], cwd=folder, timeout=300, **streams)
    result.said = (result.stderr or b"").decode()
    assert "Traceback" not in result.said and "Exception" not in result.said
    return result


@pytest.fixture
def closed_pipe():
    reader, writer = os.pipe()
    os.close(reader)
    yield writer
    os.close(writer)


def test_files_outlast_the_reader_of_both_streams(folder, closed_pipe, tmp_path):
    outputs = ["-o", tmp_path / "got", "--estimates", tmp_path / "e.npz", "--require-complete"]
    assert run(folder, *RX, *outputs, stdout=closed_pipe, stderr=closed_pipe).returncode == 0
    assert (tmp_path / "got").read_bytes() == DATA and len(np.load(tmp_path / "e.npz")["packet"]) == 8


@pytest.mark.parametrize("words", [["link"], ["--help"]])
def test_standard_output_may_be_closed_but_not_full(words, closed_pipe):
    result = run(".", *words, stdout=closed_pipe)
    assert (result.returncode, result.said) == (0, "")
    with open("/dev/full", "w") as full:
        result = run(".", *words, stdout=full)
    assert result.returncode == 1 and "cannot write standard output: No space" in result.said


def test_a_full_standard_output_fails_only_once_the_file_is_whole(folder, tmp_path):
    with open("/dev/full", "w") as full:
        result = run(folder, *RX, "-o", tmp_path / "got", stdout=full)
    assert result.returncode == 1 and (tmp_path / "got").read_bytes() == DATA


def test_a_full_disk_names_the_file_and_keeps_what_fitted(folder, tmp_path):
    # GNU Radio's buffers are files too, so the limit is set once the flowgraph runs.
    program = (
        "import resource, sys; from mimoblind_cli import main\n"
        "from mimoblind_cli.outputs import payload_file as p; write = p.PayloadFile.write\n"
        "p.PayloadFile.write = lambda *given: (resource.setrlimit(resource.RLIMIT_FSIZE, (300, 300)), write(*given))\n"
        "sys.exit(main.main())"
    )
    command = [sys.executable, "-c", program, *RX, "-o", tmp_path / "got"]
    result = subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=300)
    assert result.returncode == 1 and f"cannot write {tmp_path / 'got'}" in result.stderr.splitlines()[-1]
    assert "INCOMPLETE" in result.stderr and (tmp_path / "got").read_bytes() == DATA[:300]


def test_a_replaced_file_keeps_its_link_and_mode_and_a_device_stays_a_device(tmp_path):
    (tmp_path / "real").touch(0o600)
    (tmp_path / "link").symlink_to("real")
    replace_text(tmp_path / "link", "new")
    assert (tmp_path / "real").read_text() == "new" and (tmp_path / "real").stat().st_mode & 0o777 == 0o600
    os.mkfifo(tmp_path / "pipe")
    reader = os.open(tmp_path / "pipe", os.O_RDONLY | os.O_NONBLOCK)
    replace_text(tmp_path / "pipe", "through")
    assert os.read(reader, 99) == b"through" and (tmp_path / "pipe").is_fifo()
    os.close(reader)


def test_samples_and_payloads_pass_through_pipes(folder):
    samples = run(folder, "channel", "link.toml", "tx", "-o", "-").stdout
    assert samples == (folder / "air.sigmf-data").read_bytes()
    assert run(folder, "rx", "link.toml", "-", "--format", "cf32", "-o", "-", input=samples).stdout == DATA
    assert not list(folder.glob("-*"))


def test_one_seed_gives_the_same_samples_however_the_scheduler_cuts_them(tmp_path):
    write_link(tmp_path, make_link("cooperative"))
    (tmp_path / "data").write_bytes(15 * DATA)
    mimoblind("tx", "link.toml", "data", "-o", "tx", cwd=tmp_path)
    (samples,) = {run(tmp_path, "channel", "link.toml", "tx", "-o", "-").stdout for _ in range(3)}
    assert run(tmp_path, "rx", "link.toml", "-", "--format", "cf32", "-o", "-", input=samples).stdout == 15 * DATA


@pytest.mark.parametrize(
    "words", ["tx link.toml data -o -", "rx link.toml air --report -", "rx link.toml air -o - --json"]
)
def test_what_cannot_go_to_standard_output_is_refused(words, folder):
    assert "standard output" in mimoblind(*words.split(), status=2, cwd=folder).stderr and not list(folder.glob("-*"))


def test_a_simulated_recording_shows_that_the_last_packet_is_missing(folder, tmp_path):
    last = json.loads((folder / "tx/tx0.sigmf-meta").read_text())["annotations"][-1]["core:sample_start"]
    flags = ["--stop", f"{last - 300}us", "-o", tmp_path / "got", "--require-complete"]
    said = mimoblind(*RX, *flags, status=1, cwd=folder).stderr
    assert "packet 3 is missing at the end" in said and (tmp_path / "got").read_bytes() == DATA[:384]


def test_ctrl_c_keeps_the_packets_so_far_and_names_the_file(folder, tmp_path):
    command = [*COMMAND, "rx", "link.toml", "-", "--format", "cf32", "-o", tmp_path / "got"]
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    with subprocess.Popen(command, cwd=folder, **pipes) as process:
        process.stdin.write((folder / "air.sigmf-data").read_bytes() + bytes(1 << 21))
        process.stdin.flush()
        assert all(process.stdout.readline() for _ in range(4))
        process.terminate()
        said = process.stderr.read().decode()
    assert process.returncode == 130 and f"{tmp_path / 'got'}, which is INCOMPLETE" in said
    assert (tmp_path / "got").read_bytes() == DATA and "Traceback" not in said


@pytest.fixture
def handlers_restored(monkeypatch):
    usual = {number: signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)}
    monkeypatch.setattr(sys, "unraisablehook", sys.unraisablehook)
    yield
    for number, handler in usual.items():
        signal.signal(number, handler)


class InterruptedWhileFreed:
    def __del__(self):
        signal.raise_signal(signal.SIGTERM)


def disguise_it():
    try:
        signal.raise_signal(signal.SIGTERM)
    except KeyboardInterrupt as error:
        raise SystemError("as numba does") from error


def drop_it():
    InterruptedWhileFreed()
    for _ in range(3000):
        time.sleep(0.01)


@pytest.mark.parametrize("work", [disguise_it, drop_it])
def test_an_interruption_always_comes_out_as_one(work, handlers_restored):
    with pytest.raises(KeyboardInterrupt, match="Left incomplete: a, b"), interruptible(), unfinished("a", "b"):
        work()
    with pytest.raises(SystemError), interruptible():
        raise SystemError("with no signal, a fault stays a fault")
