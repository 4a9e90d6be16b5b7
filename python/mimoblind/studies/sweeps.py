"""Packet loss over a grid of settings, through a link's real transmitters and receiver.

A point is run in seeded batches, and counts the shortest run of them, from the first, that reaches its target.
So the table depends on neither the number of workers nor the order in which they finish.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any

import numpy as np

from ..channel import ChannelSettings, load_gains
from ..errors import InputError
from ..link import Link
from ..outputs import claim_outputs
from ..schemes import as_link
from .grid import Grid, points_of
from .journal import Batch, Journal, Outcome, read_journal
from .sweep_results import SweepPoint, sweep_figure, write_table
from .trials import run_trial
from .workers import Workers

MAX_PACKETS = 10**8
_BATCH_SLOTS = 50
_JOURNAL = "sweep.jsonl"


def sweep(
    link: Link | str | Path,
    vary: Mapping[str, Iterable[Any]],
    folder: str | Path | None = None,
    *,
    channel: Mapping[str, Any] | None = None,
    errors: int = 100,
    packets: int = 5000,
    seed: int = 0,
    workers: int | None = None,
    scheduler: str | None = None,
    restart: bool = False,
    progress: Callable[[list[SweepPoint]], None] | None = None,
) -> list[SweepPoint]:
    """Count lost packets at every combination of the values in `vary`, such as {"snr": [0, 5, 10]}.

    Args:
        folder: gets sweep.jsonl as batches finish, and sweep.csv, .png and .pdf. The same call resumes from it.
        channel: fixed channel settings; `gains` may be a file's path.
        errors, packets: a point stops once so many are lost, or once each transmitter has sent so many.
        workers: processes, by default one a core. With `scheduler`, a Dask cluster's workers are used.
        restart: discard the folder's sweep instead of resuming it.
        progress: called with the table so far.
    """
    for name, value, least in (("errors", errors, 1), ("packets", packets, 1), ("seed", seed, 0)):
        if not least <= value <= (2**63 if name == "seed" else MAX_PACKETS) or value != int(value):
            raise InputError(f"{name} = {value!r} is not allowed. Use a whole number from {least} to {MAX_PACKETS}.")
    link, channel = as_link(link), dict(channel or {})
    seed = int(channel.pop("seed", seed))
    if isinstance(channel.get("gains"), str | Path):
        channel["gains"] = load_gains(channel["gains"])
    grid = Grid(link, vary, channel)

    with ExitStack() as stack:
        pool = stack.enter_context(Workers(workers, scheduler))
        journal = None
        if folder is not None:
            folder = Path(folder)
            outputs = [folder / f"sweep.{extension}" for extension in ("jsonl", "csv", "png", "pdf")]
            claim_outputs(outputs, overwrite=restart or outputs[0].exists())
            journal = stack.enter_context(closing(Journal(outputs[0], grid.description() | {"seed": seed}, restart)))
            journal.set_target(int(errors), int(packets))
            stack.callback(lambda: write_table([tally.point for tally in tallies], outputs[1]))
        tallies = _tallies(points_of(grid.vary), int(errors), int(packets), journal.outcomes if journal else {})
        for result in _run(pool, grid, tallies, seed):
            if result is not None:
                if journal is not None:
                    journal.add(*result)
                tallies[result[0].point].add(*result)
                if journal is not None and tallies[result[0].point].point.finished:
                    write_table([tally.point for tally in tallies], outputs[1])
            if progress is not None:
                progress([tally.point for tally in tallies])

    points = [tally.point for tally in tallies]
    if folder is not None:
        from .plots import draw  # matplotlib is slow to load, and workers need none of it

        draw(sweep_figure(points, f"Packet loss of a {link.scheme} link"), *outputs[2:])
    return points


def load_sweep(folder: str | Path) -> list[SweepPoint]:
    """Return the table of the sweep in a folder, finished or not."""
    stored, outcomes, _ = read_journal(Path(folder, _JOURNAL))
    if stored is None or "errors" not in stored:
        return []
    points = points_of(dict(stored["grid"]))
    return [tally.point for tally in _tallies(points, stored["errors"], stored["packets"], outcomes)]


def _tallies(points: list[dict[str, Any]], errors: int, slots: int, done: dict[Batch, Outcome]) -> list["_Tally"]:
    tallies = [_Tally(index, point, errors, slots) for index, point in enumerate(points)]
    for batch, outcome in done.items():
        if 0 <= batch.point < len(tallies):
            tallies[batch.point].add(batch, outcome)
    return tallies


class _Tally:
    """The batches of one point."""

    def __init__(self, index: int, settings: dict[str, Any], errors: int, slots: int) -> None:
        self.point = SweepPoint(settings, 0, 0, 0, finished=False)
        self.running = 0
        self._index, self._errors, self._slots = index, errors, slots
        self._early: dict[Batch, Outcome] = {}  # finished before a batch that precedes them
        self._counted = self._started = 0

    def _batch(self, number: int) -> Batch:
        return Batch(self._index, number, min(_BATCH_SLOTS, self._slots - number * _BATCH_SLOTS))

    def add(self, batch: Batch, outcome: Outcome) -> None:
        self._early[batch] = outcome
        while not self.point.finished and self._batch(self._counted) in self._early:
            more, point = self._early.pop(self._batch(self._counted)), self.point
            self._counted += 1
            finished = point.lost + more.lost >= self._errors or self._batch(self._counted).slots <= 0
            sums = point.sent + more.sent, point.lost + more.lost, point.wrong + more.wrong
            self.point = SweepPoint(point.settings, *sums, finished)

    def wanted(self) -> Batch | None:
        """Return the next batch that is neither done nor under way."""
        self._started = max(self._started, self._counted)
        while self._batch(self._started) in self._early:
            self._started += 1
        batch = self._batch(self._started)
        return None if self.point.finished or batch.slots <= 0 else batch

    def start(self) -> Batch:
        self._started, self.running = self._started + 1, self.running + 1
        return self._batch(self._started - 1)


def _run(pool: Workers, grid: Grid, tallies: list[_Tally], seed: int) -> Iterator[tuple[Batch, Outcome] | None]:
    """Keep the workers busy until every point is finished. Yield each result, and None while waiting."""
    pending: dict[Any, Batch] = {}
    yield None
    while not all(tally.point.finished for tally in tallies):
        for _ in range(pool.capacity - len(pending)):
            tally = min((t for t in tallies if t.wanted()), key=lambda t: t.running, default=None)
            if tally is None:
                break
            batch = tally.start()
            pending[pool.submit(_run_batch, _task(*grid.cases[batch.point], batch, seed))] = batch
        for future in pool.finished(pending, timeout=0.5):
            batch = pending.pop(future)
            tallies[batch.point].running -= 1
            yield batch, pool.result(future)
        yield None


def _task(link: Link, settings: ChannelSettings, batch: Batch, seed: int) -> tuple[Link, int, dict[str, Any]]:
    """Every point gets the same seeds, so that curves differ by their settings and not by their luck."""
    keys = vars(settings) | {"seed": int(np.random.SeedSequence([seed, batch.number]).generate_state(1)[0])}
    if settings.gains is not None and settings.redraw:
        keys["gains"] = settings.gains.take(batch.number * _BATCH_SLOTS + np.arange(batch.slots), axis=0, mode="wrap")
    return link, batch.slots, keys


def _run_batch(task: tuple[Link, int, dict[str, Any]]) -> Outcome:
    link, slots, channel = task
    tally = run_trial(link, slots, **channel)
    return Outcome(tally.sent, tally.lost, tally.wrong)
