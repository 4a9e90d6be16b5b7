"""The part of rx that decodes a recording, says what went wrong, and writes the report and the other files."""

import argparse
from collections.abc import Callable
from contextlib import ExitStack, closing
from dataclasses import replace
from pathlib import Path

import numpy as np

from mimoblind import InputError, Link, Packet, make_receiver
from mimoblind.diagnosis.advice import Evidence, diagnose
from mimoblind.diagnosis.excerpt import Excerpt
from mimoblind.diagnosis.interference import interference_summary
from mimoblind.diagnosis.report import Report
from mimoblind.diagnosis.retries import Assumption
from mimoblind.diagnosis.spectra import link_bandwidth
from mimoblind.outputs import claim_outputs, replace_text
from mimoblind.recordings import Piece, Recording, sigmf_paths, tune
from mimoblind.recordings.annotated_copy import AnnotatedCopy
from mimoblind.recordings.estimates_file import EstimatesFile
from mimoblind.recordings.playback import decode_recording
from mimoblind.recordings.reader import time_range
from mimoblind.recordings.recorded_link import another_link
from mimoblind.recordings.recording import from_array

from ..console import terminal
from ..console.progress import Progress
from ..flags.recording_options import facts
from ..inputs.own_recording import open_antennas_and_own, own_start, with_own
from ..outputs.packet_output import PacketOutput, payload_paths


class Replay:
    """One run of a link's receiver over the recording that the arguments name."""

    def __init__(self, link: Link, arguments: argparse.Namespace) -> None:
        self._link, self._arguments, self._progress = link, arguments, Progress()
        whole, self._own = open_antennas_and_own(link, arguments, self._progress.warn)
        self._rate, self._all_gaps = whole.sample_rate or link.sample_rate, whole.gaps
        self._stored = time_range(replace(whole, sample_rate=self._rate), arguments.start, arguments.stop)
        if other := another_link(whole.link, link):
            self._progress.warn(other)
        if gaps := len(self._stored.gaps):
            self._progress.warn(
                f"gaps in the recording, where samples were lost: {gaps}. Bursts across them are dropped."
            )
        self._used = Assumption(link=link, sample_rate=self._rate, swap_iq=arguments.swap_iq, shift=arguments.shift)
        self._tuned = self._tune(self._stored.watched(self._take_piece), self._used, self._stored.origin)
        self._excerpt = Excerpt(link, self._rate)
        self._samples_read = 0
        self._piece_takers: list[Callable[[Piece], None]] = [lambda piece: self._excerpt.add(piece.samples)]
        self._packet_takers: list[Callable[[Packet], None]] = []

    def run(self) -> None:
        arguments, inputs = self._arguments, [self._arguments.link, *self._tuned.files]
        self._claim_outputs(inputs)
        terminal.say_if_compiling(self._link.scheme)
        interrupted = False
        with ExitStack() as files:
            strict, full = arguments.require_complete, arguments.full_json
            output = PacketOutput(self._link, arguments.json, arguments.output, arguments.force, inputs, strict, full)
            output.expect(self._packets_sent())
            output.cut_short = True
            self._open_files(files)
            files.callback(output.close)
            report = self._start_report() if arguments.report else None
            self._packet_takers.append(output)
            sounding = full or (self._link.sounding and bool(arguments.report or arguments.estimates))
            receiver = make_receiver(self._link.replace(sounding=sounding))
            if caution := self._link.caution():
                self._progress.warn(caution)
            with closing(self._progress):
                try:
                    decode_recording(self._tuned, receiver, self._take_packet, self._show_progress)
                    output.cut_short = False
                except KeyboardInterrupt:  # the usual end of a pipe from a radio, whose report is still wanted
                    interrupted = True
        excerpt = self._excerpt.take()
        evidence = Evidence(
            used=self._used,
            reception=output.reception,
            counts=receiver.counts,
            interferers=receiver.interferers,
            excerpt=excerpt[1],
            tuner=lambda assumption: self._retune(*excerpt, assumption),
            quantum=self._stored.quantum,
            recorded_link=self._stored.link,
        )
        findings = interference_summary(receiver.interferers) if interrupted else diagnose(evidence)
        for finding in findings:
            terminal.say(finding)
        if report is not None:
            notes = findings + [f"Warning: {text}" for text in self._progress.warnings]
            page = report.page(self._stored.files[0].name, self._facts(), notes, excerpt, receiver.interferers)
            replace_text(arguments.report, page)
            terminal.say(f"wrote {arguments.report}")
        if interrupted:
            raise KeyboardInterrupt
        output.check()

    def _show_progress(self) -> None:
        self._progress.show(self._samples_read, self._stored.length)

    def _packets_sent(self) -> dict[int | None, int]:
        counts = self._stored.packets_sent
        return {k: counts[k or 0] for k in self._link.senders} if len(counts) == self._link.transmitters else {}

    def _claim_outputs(self, inputs: list[Path]) -> None:
        arguments = self._arguments
        paths = [
            arguments.report,
            arguments.estimates,
            *(sigmf_paths(arguments.annotations) if arguments.annotations else ()),
        ]
        payloads = payload_paths(self._link, arguments.output).values() if arguments.output else ()
        resolved = [path.resolve() for path in (*paths, *payloads) if path]
        if len(set(resolved)) < len(resolved):
            raise InputError("two outputs have the same name. Give each its own.")
        claim_outputs(filter(None, paths), arguments.force, inputs)

    def _open_files(self, files: ExitStack) -> None:
        arguments, link = self._arguments, self._link
        writers: list[AnnotatedCopy | EstimatesFile] = []
        if arguments.annotations:
            tuning = {"swap_iq": arguments.swap_iq, "shift": arguments.shift}
            copy = AnnotatedCopy(
                arguments.annotations, self._stored, link, link_bandwidth(link), overwrite=True, **tuning
            )
            self._piece_takers.append(copy.add_piece)
            writers.append(copy)
        if arguments.estimates:
            writers.append(EstimatesFile(arguments.estimates, link, self._rate))
        for writer in writers:
            self._packet_takers.append(writer.add_packet)
            files.callback(_finish, writer)

    def _start_report(self) -> Report:
        report = Report(self._link, self._rate, self._stored.origin, self._stored.quantum)
        self._piece_takers.append(lambda piece: report.add_samples(piece.samples))
        self._packet_takers.append(report.add_packet)
        return report

    def _take_piece(self, piece: Piece) -> None:
        self._samples_read += piece.samples.shape[1]
        for take in self._piece_takers:
            take(piece)

    def _take_packet(self, packet: Packet) -> None:
        located = self._tuned.locate(packet)
        with self._progress.cleared():
            for take in self._packet_takers:
                take(located)

    def _tune(self, stored: Recording, assumption: Assumption, first: int) -> Recording:
        """Return what the receiver takes, given stored samples that begin at number `first` of the files."""
        tuned = tune(
            stored, swap_iq=assumption.swap_iq, shift=assumption.shift, resample_to=assumption.link.sample_rate
        )
        if self._own is None:
            return tuned
        start = own_start(self._own, self._all_gaps, first) / assumption.sample_rate
        return with_own(tuned, self._own, start, self._progress.warn)

    def _retune(self, position: int, samples: np.ndarray, assumption: Assumption) -> np.ndarray:
        # A much lower rate than was assumed would multiply the work.
        most = 2 * samples.shape[1] * assumption.sample_rate / min(assumption.link.sample_rate, self._rate)
        stored = from_array(samples[:, : int(most)], assumption.sample_rate)
        return self._tune(stored, assumption, self._stored.origin + position).read()

    def _facts(self) -> dict[str, str]:
        steps = ["I and Q swapped"] * self._used.swap_iq
        steps += [f"shifted by {self._used.shift:g} Hz"] * bool(self._used.shift)
        steps += [f"resampled to {self._link.sample_rate:.10g} S/s"] * (self._tuned.step != 1)
        return facts(self._stored, self._samples_read) | ({"Before decoding": ", ".join(steps)} if steps else {})


def _finish(writer: AnnotatedCopy | EstimatesFile) -> None:
    writer.close()
    terminal.say(f"wrote {writer.path}")
