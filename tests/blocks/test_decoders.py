"""Decoding on further cores."""

import io
import subprocess
import sys
import threading
import time
from unittest import mock

import numpy as np
import pytest
from gnuradio.mimoblind import receiver
from gnuradio.mimoblind.simulation import speed

from flowgraphs import run_chain, sources, wait_until
from mimoblind import make_link, make_receiver
from mimoblind.receiving import decoder_process, decoders, mailbox
from mimoblind.receiving.buffering import BurstReceiver
from mimoblind.receiving.decoder_process import DecoderProcess, run_jobs
from mimoblind.schemes import SCHEMES
from mimoblind.studies.trials import Traffic
from support import receive

LINK = make_link("matrix", packet_size=16)


def fields(packets):
    return [(packet.to_dict(sounding=True), packet.symbols.tobytes()) for packet in packets]


@pytest.mark.parametrize("scheme", SCHEMES)
def test_another_process_gives_the_same_packets(scheme):
    link = make_link(scheme)
    samples, ours = Traffic(link, 7, gap=4000).samples(), make_receiver(link)
    process = DecoderProcess(ours)
    try:
        process.wait_until_ready()
        theirs = process.collect(process.send([*ours.find(samples), *ours.find_last()])).packets
    finally:
        process.stop()
    assert len(theirs) == 7 * len(link.senders) and fields(theirs) == fields(receive(link, samples))


@pytest.mark.parametrize("shares_memory", [True, False])
def test_packets_outlast_the_slots_that_they_came_through(shares_memory, monkeypatch):
    if not shares_memory:
        monkeypatch.setattr(decoder_process, "memory_file", lambda size: None)
    samples, ours, packets = Traffic(LINK, 3 * mailbox.SLOTS).samples(), make_receiver(LINK), []
    jobs, process = [*ours.find(samples), *ours.find_last()], DecoderProcess(ours)
    try:
        process.wait_until_ready()
        for job in jobs:
            packets += process.collect(process.send([job])).packets
    finally:
        process.stop()
    assert len(packets) == 3 * mailbox.SLOTS and fields(packets) == fields(receive(LINK, samples))


def test_arrays_of_every_kind_arrive_as_they_were_and_outlast_their_slot():
    square = np.arange(4096).reshape(64, 64) * (1 + 2j)
    fixed = np.frombuffer(bytes(range(80)), np.float32)
    arrays = [
        square,
        square.T,
        square[::2, ::3],
        square[:2, :2].copy(),
        square[:0],
        fixed,
        np.array(3),
        square.real > 9,
    ]
    arrays += [square.astype(">c8"), np.array(["a", None])]
    pipe, memory = io.BytesIO(), np.zeros(mailbox.SLOT_BYTES, np.uint8)
    mailbox.Mailbox(pipe, memory.data).send(arrays)
    pipe.seek(0)
    arrived = mailbox.Mailbox(pipe, memory.data).receive(lasting=True)
    memory[:] = 0
    for array, copy in zip(arrays, arrived, strict=True):
        assert (copy.dtype, copy.shape, copy.tolist()) == (array.dtype, array.shape, array.tolist())
        assert copy.flags.aligned and copy.flags.writeable == array.flags.writeable


def test_a_message_too_long_for_its_slot_takes_the_pipe_in_its_turn(monkeypatch):
    monkeypatch.setattr(mailbox, "SLOT_BYTES", 1 << 14)
    pipe, memory = io.BytesIO(), memoryview(np.zeros(mailbox.SLOTS << 14, np.uint8))
    sender, messages = mailbox.Mailbox(pipe, memory), [np.arange(count) for count in (1000, 5001, 0)]
    for message in messages:
        sender.send(message)
    assert messages[1].nbytes < pipe.tell() < messages[1].nbytes + messages[0].nbytes
    pipe.seek(0)
    recipient = mailbox.Mailbox(pipe, memory)
    assert all(np.array_equal(recipient.receive(lasting=False), message) for message in messages)
    with pytest.raises(EOFError):
        recipient.receive(lasting=False)


@pytest.fixture
def impatient(monkeypatch):
    """Any load is taken for too much."""
    for name in ("_WATCH_SECONDS", "_BUSY"):
        monkeypatch.setattr(decoders, name, 0)
    monkeypatch.setattr(BurstReceiver, "worth_sending", 0)
    monkeypatch.setattr(decoders, "_WATCH_BURSTS", 1)
    monkeypatch.setattr(decoders, "_DECODING", -1)
    monkeypatch.setattr(decoders, "usable_cores", lambda: 2)


@pytest.fixture
def eager(impatient):
    """A block with a process that is ready."""
    samples, packets = Traffic(LINK, 60).samples(), []
    block = receiver(LINK, on_packet=packets.append)
    block.process(samples[:, :20_000], [])
    wait_until(lambda: block._pipeline.decoders.cores == 2)
    yield block, samples, packets, block._pipeline.decoders._processes[0]
    block.close()


def test_packets_stay_in_order_and_the_process_ends_with_the_stream(eager):
    block, samples, packets, process = eager
    with mock.patch.object(process, "send", wraps=process.send) as send:
        block.process(samples[:, 20_000:], [])
        block.finish()
    assert send.called and fields(packets) == fields(receive(LINK, samples))
    assert process._process.poll() is not None and block._pipeline.decoders.cores == 1


def test_a_process_that_is_killed_costs_no_packet(eager):
    block, samples, packets, process = eager
    block.process(samples[:, 20_000:60_000], [])
    process._process.kill()
    block.process(samples[:, 60_000:], [])
    block.finish()
    assert block.error is None and fields(packets) == fields(receive(LINK, samples))


def test_a_light_load_starts_no_process():
    with mock.patch.object(decoders, "DecoderProcess") as started:
        run_chain(sources(Traffic(LINK, 10).samples()), block := receiver(LINK))
    assert block.good == 10 and not started.called


@pytest.mark.parametrize("may_wait", [False, True])
def test_this_process_runs_all_its_jobs_on_one_thread(may_wait):
    def job():
        time.sleep(0.01)
        return [threading.get_ident()]

    here = decoders.Decoders(make_receiver(LINK))
    batches = [here.submit([job], may_wait) for _ in range(8)]
    (thread,) = {batch.result().packets[0] for batch in batches}
    assert (thread == threading.get_ident()) == may_wait


def test_a_failing_job_keeps_the_packets_before_it():
    decoded = run_jobs([lambda: ["packet"], lambda: [np.ones(1)[1]], lambda: ["later"]])
    assert decoded.packets == ["packet"] and isinstance(decoded.error, IndexError)


def test_the_process_ends_when_its_parent_is_gone():
    child = [sys.executable, "-m", "mimoblind.receiving.decoder_process"]
    assert not subprocess.run(child, stdin=subprocess.DEVNULL, capture_output=True, timeout=60).stdout


def test_a_replay_that_calls_for_a_process_is_timed_once_that_is_at_work(impatient, monkeypatch, tmp_path):
    monkeypatch.setattr(speed, "_TURN_SECONDS", 0.3)
    speed.record(Traffic(LINK, 20), tmp_path / "air")
    with mock.patch.object(DecoderProcess, "send", autospec=True, side_effect=DecoderProcess.send) as send:
        rate, cpu_rate, packets = speed.time_replay(LINK, tmp_path / "air")
    assert len(packets) == 20 and rate > 0 and cpu_rate > 0
    assert send.call_args.args[0].cpu_seconds > 0


def test_a_live_receiver_far_behind_spares_all_effort_until_it_has_caught_up():
    link, may_deliver = make_link("cooperative", packet_size=16), threading.Event()
    block, quiet = receiver(link, live=True, on_packet=lambda _: may_deliver.wait(30)), np.zeros((2, 100), np.complex64)
    samples, efforts = Traffic(link, 50, snr=20).samples(), []
    for piece in np.array_split(samples, 25, axis=1):
        block.process(piece, [])
        efforts.append((block._receiver.sounds, block._receiver.budget))
    may_deliver.set()
    assert list(dict.fromkeys(efforts)) == [(True, np.inf), (False, 0.05), (False, 0.0)]
    wait_until(lambda: not block._pipeline.fill)
    block.process(quiet, [])
    assert (block._receiver.sounds, block._receiver.budget) == (True, np.inf)
    block.finish()
    assert (block.good, block.shed_bursts) == (50, 0)
