"""Packet loss over a grid of settings, through a link's real transmitters and receiver.

A point is run in seeded batches, and counts the shortest run of them, from the first, that reaches its target.
So the table depends on neither the number of workers nor the order in which they finish.
Points that differ only in `method` share each batch, and go on until all of them have reached the target.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..channel import ChannelSettings, load_gains
from ..errors import InputError, PluginError
from ..link import Link
from ..outputs import claim_outputs
from ..plugins.parcels import Parcel
from ..schemes import as_link, make_link
from .accuracy import Accuracy
from .comparison import compare_on_traffic
from .grid import Grid, points_of
from .journal import COMPARISON_VERSION, PLAIN_VERSION, Batch, Journal, Outcome, read_journal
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

    If `method` is among the keys, the methods are compared on the same bursts, and each point has its `accuracy`.

    Args:
        link: the link, or its file.
        vary: keys of the link or the channel, each with its values. The first is the plot's x axis.
        folder: gets sweep.jsonl as batches finish, and sweep.csv, .png and .pdf. The same call resumes from it.
        channel: fixed channel settings; `gains` may be a file's path.
        errors: a point stops once so many packets are lost, by every method if several are compared.
        packets: or once each transmitter has sent so many.
        seed: of everything random.
        workers: processes, by default one per core.
        scheduler: the address of a Dask cluster, whose workers are used instead.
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
    grid = Grid(link, vary, channel, compare=restart or not _holds_plain_sweep(folder))
    parcel = Parcel.of(link for link, _ in grid.cases)
    if scheduler is None and not parcel.reaches_new_processes:
        workers = 1

    with ExitStack() as stack:
        pool = stack.enter_context(Workers(workers, scheduler))
        journal = None
        if folder is not None:
            folder = Path(folder)
            outputs = [folder / f"sweep.{extension}" for extension in ("jsonl", "csv", "png", "pdf")]
            claim_outputs(outputs, overwrite=restart or outputs[0].exists())
            version = {"version": COMPARISON_VERSION if grid.compares else PLAIN_VERSION}
            description = version | grid.description() | {"seed": seed}
            journal = stack.enter_context(closing(Journal(outputs[0], description, restart)))
            journal.set_target(int(errors), int(packets))
            stack.callback(lambda: write_table(table.points, outputs[1]))
        table = _Table(grid.vary, grid.compares, int(errors), int(packets), journal.outcomes if journal else {})
        for results in _run(pool, grid, parcel, table.tallies, seed):
            for batch, outcome in results:
                if journal is not None:
                    journal.add(batch, outcome)
                table.add(batch, outcome)
            if journal is not None and results and table.tally_of[results[0][0].point].finished:
                write_table(table.points, outputs[1])
            if progress is not None:
                progress(table.points)

    if folder is not None:
        _draw(link, grid, table.points, outputs[2:])
    return table.points


def load_sweep(folder: str | Path) -> list[SweepPoint]:
    """Return the table of the sweep in a folder, finished or not. It needs none of the plug-ins that the sweep used."""
    stored, outcomes, _ = read_journal(Path(folder, _JOURNAL))
    if stored is None or "errors" not in stored:
        return []
    compares = stored["version"] == COMPARISON_VERSION
    return _Table(dict(stored["grid"]), compares, stored["errors"], stored["packets"], outcomes).points


def _holds_plain_sweep(folder: str | Path | None) -> bool:
    """A sweep of the first version goes on as it began, even over methods."""
    if folder is None or not Path(folder, _JOURNAL).is_file():
        return False
    stored = read_journal(Path(folder, _JOURNAL))[0]
    return stored is not None and stored["version"] == PLAIN_VERSION


def _draw(link: Link, grid: Grid, points: list[SweepPoint], paths: list[Path]) -> None:
    from .comparison_plot import draw_comparison  # matplotlib is slow to load, and workers need none of it
    from .plots import draw

    labels = {key: grid.label(key) for key in grid.vary}
    if grid.compares:
        links = (each for each, _ in grid.cases)
        draw_comparison(points, links, f"Methods of a {link.scheme} link, on the same draws", labels, *paths)
    else:
        draw(sweep_figure(points, f"Packet loss of a {link.scheme} link", next(iter(labels.values()))), *paths)


class _Table:
    """Every point of a grid, with the batches `done` so far."""

    def __init__(
        self, vary: Mapping[str, list[Any]], compares: bool, errors: int, slots: int, done: dict[Batch, Outcome]
    ) -> None:
        groups: dict[Any, dict[int, SweepPoint]] = {}
        for index, settings in enumerate(points_of(vary)):
            others = tuple(repr(value) for key, value in settings.items() if key != "method")
            empty = SweepPoint(settings, 0, 0, 0, False, Accuracy() if compares else None)
            groups.setdefault(others if compares else index, {})[index] = empty
        self.tallies = [_Tally(points, errors, slots) for points in groups.values()]
        self.tally_of = {index: tally for tally in self.tallies for index in tally.points}
        for batch, outcome in done.items():
            if batch.point in self.tally_of:
                self.add(batch, outcome)

    @property
    def points(self) -> list[SweepPoint]:
        return [self.tally_of[index].points[index] for index in range(len(self.tally_of))]

    def add(self, batch: Batch, outcome: Outcome) -> None:
        self.tally_of[batch.point].add(batch, outcome)


class _Tally:
    """The batches of the points that run together: one, or one per method."""

    def __init__(self, points: dict[int, SweepPoint], errors: int, slots: int) -> None:
        self.points = points  # by their place in the grid
        self.finished, self.running = False, 0
        self._errors, self._slots = errors, slots
        self._early: dict[Batch, Outcome] = {}  # finished before a batch that precedes them
        self._counted = self._started = 0

    def _batches(self, number: int) -> list[Batch]:
        return [Batch(index, number, min(_BATCH_SLOTS, self._slots - number * _BATCH_SLOTS)) for index in self.points]

    def _is_done(self, number: int) -> bool:
        return all(batch in self._early for batch in self._batches(number))

    def add(self, batch: Batch, outcome: Outcome) -> None:
        self._early[batch] = outcome
        while not self.finished and self._is_done(self._counted):
            more = {batch.point: self._early.pop(batch) for batch in self._batches(self._counted)}
            self._counted += 1
            fewest = min(point.lost + more[index].lost for index, point in self.points.items())
            self.finished = fewest >= self._errors or self._counted * _BATCH_SLOTS >= self._slots
            self.points = {index: _added(point, more[index], self.finished) for index, point in self.points.items()}

    def wants_more(self) -> bool:
        """Say whether there is a batch that is neither done nor under way."""
        self._started = max(self._started, self._counted)
        while self._is_done(self._started):
            self._started += 1
        return not self.finished and self._started * _BATCH_SLOTS < self._slots

    def start(self) -> list[Batch]:
        self._started, self.running = self._started + 1, self.running + 1
        return self._batches(self._started - 1)


def _added(point: SweepPoint, more: Outcome, finished: bool) -> SweepPoint:
    accuracy = point.accuracy + more.accuracy if point.accuracy and more.accuracy else None
    sums = point.sent + more.sent, point.lost + more.lost, point.wrong + more.wrong
    return SweepPoint(point.settings, *sums, finished, accuracy)


class _Task(NamedTuple):
    """A batch as a worker gets it. Links travel as their keys, since the worker may not have their plug-ins yet."""

    parcel: Parcel
    links: list[dict[str, Any]]
    compares: bool
    slots: int
    channel: dict[str, Any]


def _run(
    pool: Workers, grid: Grid, parcel: Parcel, tallies: list[_Tally], seed: int
) -> Iterator[list[tuple[Batch, Outcome]]]:
    """Keep the workers busy until every point is finished. Yield each task's results, and none while waiting."""
    pending: dict[Any, tuple[_Tally, list[Batch]]] = {}
    yield []
    while not all(tally.finished for tally in tallies):
        for _ in range(pool.capacity - len(pending)):
            tally = min((t for t in tallies if t.wants_more()), key=lambda t: t.running, default=None)
            if tally is None:
                break
            batches = tally.start()
            links = [grid.cases[batch.point][0].to_dict() | {"sounding": False} for batch in batches]
            channel = _channel_keys(grid.cases[batches[0].point][1], batches[0], seed)
            task = _Task(parcel, links, grid.compares, batches[0].slots, channel)
            pending[pool.submit(_run_task, task)] = tally, batches
        for future in pool.finished(pending, timeout=0.5):
            tally, batches = pending.pop(future)
            tally.running -= 1
            yield list(zip(batches, pool.result(future), strict=True))
        yield []


def _channel_keys(settings: ChannelSettings, batch: Batch, seed: int) -> dict[str, Any]:
    """Every point gets the same seeds, so that curves differ by their settings and not by their luck."""
    keys = vars(settings) | {"seed": int(np.random.SeedSequence([seed, batch.number]).generate_state(1)[0])}
    if settings.gains is not None and settings.redraw:
        keys["gains"] = settings.gains.take(batch.number * _BATCH_SLOTS + np.arange(batch.slots), axis=0, mode="wrap")
    return keys


def _run_task(task: _Task) -> list[Outcome]:
    try:
        task.parcel.unpack()
        links = [make_link(**keys) for keys in task.links]
    except InputError as error:
        raise PluginError(f"a worker lacks what the sweep needs, so install it on every machine: {error}") from None
    if task.compares:
        return compare_on_traffic(links, task.slots, task.channel)
    tally = run_trial(links[0], task.slots, **task.channel)
    return [Outcome(tally.sent, tally.lost, tally.wrong)]
