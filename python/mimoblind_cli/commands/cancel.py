"""Remove a node's own signal from a recording of what it received, and report the cancellation in decibels.

The two recordings start together; the delay between them and the receiver's DC are found from the samples.
"""

import argparse
import json
import sys
from contextlib import ExitStack, redirect_stdout
from typing import TYPE_CHECKING, Any

from mimoblind import InputError

from ..console import terminal
from ..console.interrupts import unfinished
from ..flags import options
from ..flags.recording_options import add_reading_flags, reading_keys

if TYPE_CHECKING:
    from mimoblind.duplex import CancellerStream, Measurement
    from mimoblind.recordings import Recording

_MODELS = ("nonlinear", "widely_linear", "linear")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("sent", metavar="SENT", help="recording of what the node sent, a channel per antenna")
    parser.add_argument("received", metavar="RECEIVED", help="recording of what it received meanwhile")
    parser.add_argument(
        "-o", "--output", metavar="RECORDING", help="write the residual as SigMF; - for bare cf32 on standard output"
    )
    parser.add_argument("--json", action="store_true", help="print one JSON object a model")
    options.add_force(parser)
    group = parser.add_argument_group("the canceller")
    group.add_argument("--model", type=str.lower, choices=_MODELS, default=_MODELS[0], help="default: nonlinear")
    group.add_argument("--compare", action="store_true", help="report the other models too")
    group.add_argument("--taps", metavar="N", type=int, help="coefficients of the signal, and of its image (44)")
    group.add_argument("--nonlinear-taps", metavar="N", type=int, help="coefficients of each amplifier product (17)")
    group.add_argument("--training", metavar="SAMPLES", type=int, help="length of each fit (18000)")
    group.add_argument(
        "--interval", metavar="SAMPLES", type=int, help="between fits; 0 to fit once and follow no drift (1000000)"
    )
    add_reading_flags(parser)
    parser.add_argument("--sent-array", metavar="NAME", help="which array of SENT, if it differs from --array")


def run(arguments: argparse.Namespace) -> None:
    import numpy as np

    from mimoblind.duplex import Canceller, CancellerStream
    from mimoblind.outputs import claim_outputs, is_standard_output
    from mimoblind.recordings import RecordingWriter, sigmf_paths

    both, senders = _open(arguments)
    hearers = both.channels - senders
    models = [arguments.model, *(model for model in _MODELS if arguments.compare and model != arguments.model)]
    totals = [_Totals() for _ in models]
    streams = [
        CancellerStream(
            Canceller(model, **_given(arguments, "taps", "nonlinear_taps")),
            senders,
            hearers,
            on_block=total.add,
            **_given(arguments, "training", "interval"),
        )
        for model, total in zip(models, totals, strict=True)
    ]
    if arguments.output:
        if not both.sample_rate:
            raise InputError("the recordings do not store their sample rate, which -o needs. Give --sample-rate.")
        claim_outputs(sigmf_paths(arguments.output), arguments.force, both.files)
    terminal.say_if_compiling("duplex")

    with unfinished(*filter(None, [arguments.output])), ExitStack() as stack:
        writer: RecordingWriter | None = None

        def keep(residuals: list[np.ndarray]) -> None:
            nonlocal writer
            if arguments.output and residuals[0].size:
                writer = writer or stack.enter_context(
                    RecordingWriter(
                        arguments.output, both.sample_rate or 0, hearers, frequency=both.frequency, overwrite=True
                    )
                )
                writer.write(residuals[0])

        position = 0
        for piece in both.pieces():
            if piece.lost:
                keep([stream.flush() for stream in streams])
                position += piece.lost
                if writer is not None:
                    writer.begin_capture(both.frequency, position)
            keep([stream.process(piece.samples[:senders], piece.samples[senders:]) for stream in streams])
            position += piece.samples.shape[1]
        rest = [stream.flush() for stream in streams]
        if not streams[0].fits:
            raise InputError(
                f"there was nothing to learn from: SENT is silent, or the {position} samples are too few. "
                f"Give at least {2 * streams[0].canceller.fewest_samples(senders)} in which the node sends."
            )
        keep(rest)
    with redirect_stdout(sys.stderr if is_standard_output(arguments.output) else sys.stdout):
        _report([total.summary(stream) for total, stream in zip(totals, streams, strict=True)], arguments.json)


def _given(arguments: argparse.Namespace, *names: str) -> dict[str, Any]:
    return {name: getattr(arguments, name) for name in names if getattr(arguments, name) is not None}


def _open(arguments: argparse.Namespace) -> tuple["Recording", int]:
    """Return both recordings as one, the sent channels first, and the number of those."""
    from mimoblind.recordings import open_recording
    from mimoblind.recordings.joining import side_by_side

    if arguments.sent == arguments.received == "-":
        raise InputError("only one recording can come from standard input. Give the other as a file.")
    keys: dict[str, Any] = reading_keys(arguments) | {"warn": terminal.say}
    sent = open_recording(arguments.sent, **keys | {"array": arguments.sent_array or arguments.array})
    return side_by_side([sent, open_recording(arguments.received, **keys)], terminal.say), sent.channels


class _Totals:
    """Samples, and received and residual energy: over all blocks, and over those not learnt from."""

    def __init__(self) -> None:
        self.all, self.unseen = [0.0] * 3, [0.0] * 3

    def add(self, block: "Measurement") -> None:
        for sums in (self.all,) if block.trained else (self.all, self.unseen):
            for index, power in enumerate((1, block.received_power, block.residual_power)):
                sums[index] += block.count * power

    def summary(self, stream: "CancellerStream") -> dict[str, Any]:
        from mimoblind.duplex.stream import decibels

        def cancellation(sums: list[float]) -> float | None:
            return round(decibels(sums[1]) - decibels(sums[2]), 2) if sums[0] else None

        count = self.all[0] or 1
        return {
            "model": stream.canceller.model,
            "cancellation_db": cancellation(self.all),
            "untrained_db": cancellation(self.unseen),
            "received_dbfs": round(decibels(self.all[1] / count), 2),
            "residual_dbfs": round(decibels(self.all[2] / count), 2),
            "delay_samples": stream.canceller.delay,
            "samples": int(self.all[0]),
            "untrained_samples": int(self.unseen[0]),
            "fits": stream.fits,
        }


def _report(results: list[dict[str, Any]], as_json: bool) -> None:
    for result in results:
        if as_json:
            print(json.dumps(result))
            continue
        print(f"{result['model']}: {result['cancellation_db']} dB of cancellation over {result['samples']} samples")
        if result["untrained_db"] is not None:
            print(f"    {result['untrained_db']} dB over the {result['untrained_samples']} that it was not trained on")
        print(f"    from {result['received_dbfs']} to {result['residual_dbfs']} dBFS, without DC")
        print(f"    strongest path at {result['delay_samples']} samples; fits: {result['fits']}")
    if (results[0]["cancellation_db"] or 0) < 6:
        terminal.say(
            "Little was cancelled. Check that SENT comes first, that both share a clock, and that they start "
            "within half of --training of each other."
        )
