"""The receivers' front end as a block, for a chain of your own."""

from pathlib import Path
from typing import Any

import numpy as np

from mimoblind import InputError, Link
from mimoblind.receiving.front_end import Conditioned, Conditioner, Interferer
from mimoblind.schemes import as_link

from ..metadata.interference import INTERFERENCE_PORT, InterferenceReports
from ..metadata.time_tags import GapFinder
from ..runtime.alignment import TimeAligner
from ..runtime.base import Block, Tag


class front_end(Block):
    """Removes tones, neighbours, jammers and impulses from one stream per antenna or, with `vector`, a vector stream.

    A `link` describes the wanted signal. Without one, the arguments from `antennas` to `symbol_rate` do, as for
    mimoblind.receiving.front_end.Conditioner. Output sample n is input sample n, with the tags of input 0, but comes
    up to `latency` samples later. With `weights`, a last output of floats is 0 where a sample was erased, else 1.
    Port `interference` and `interferers` say what was found. When not `enabled`, it only copies.
    """

    def __init__(
        self,
        link: Link | str | Path | None = None,
        antennas: int = 1,
        sample_rate: float = 1e6,
        bandwidth: float = 0.0,
        max_frequency_offset: float = 0.0,
        symbol_rate: float = 0.0,
        vector: bool = False,
        weights: bool = False,
        enabled: bool = True,
    ) -> None:
        link = None if link is None else as_link(link)
        self._signal: dict[str, Any] = {
            "link": link,
            "antennas": antennas,
            "sample_rate": sample_rate,
            "bandwidth": bandwidth,
            "max_frequency_offset": max_frequency_offset,
            "symbol_rate": symbol_rate,
        }
        self._conditioner = self._wanted = make_conditioner(**self._signal)
        Conditioner.prepare()
        rows, rate = self._conditioner.antennas, sample_rate if link is None else link.sample_rate
        super().__init__(
            "mimoblind front end",
            rows,
            rows,
            vector_in=vector,
            vector_out=vector,
            real_out=weights,
            publishes=[INTERFERENCE_PORT],
            joiner=TimeAligner(rate, self.warn_once),
        )
        self.latency = self._conditioner.latency
        self._weights, self._enabled = weights, enabled
        self._gaps, self._reports = GapFinder(rate), InterferenceReports(self, rate)
        self._taken = self._given = 0  # samples in and out
        self._tags: list[Tag] = []  # of the samples held; `index` is the position in the stream

    @property
    def interferers(self) -> tuple[Interferer, ...]:
        """What has been found so far, at most the latest 16."""
        return self._conditioner.interferers

    def process(self, samples: np.ndarray, tags: list[Tag]) -> None:
        if (wanted := self._wanted) is not self._conditioner:
            self._flush()
            wanted.restart(self._taken)
            wanted.keep_findings_of(self._conditioner)
            self._conditioner, self.latency = wanted, wanted.latency
        self._tags += [tag._replace(index=self._taken + tag.index) for tag in tags]
        enabled = self._enabled
        for stretch in self._gaps.split(samples, tags):
            if stretch.lost or not enabled:  # a tone's phase jumps at a gap
                self._flush()
            self._taken += stretch.samples.shape[1]
            if enabled:
                self._give(self._conditioner.process(stretch.samples))
            else:
                self._give(Conditioned(stretch.samples.copy(), np.ones(stretch.samples.shape[1], np.float32)))
                self._conditioner.restart(self._taken)
        if enabled:
            self._reports.advance(samples.shape[1], self.interferers)

    def resume(self) -> None:
        self._flush()

    def finish(self) -> None:
        self._flush()
        self._reports.finish(self.interferers)

    def _flush(self) -> None:
        if self._given < self._taken:
            self._give(self._conditioner.flush())

    def _give(self, conditioned: Conditioned) -> None:
        first, self._given = self._given, self._given + len(conditioned.weights)
        due = [tag._replace(index=tag.index - first) for tag in self._tags if tag.index < self._given]
        self._tags = [tag for tag in self._tags if tag.index >= self._given]
        self.emit(np.vstack(conditioned) if self._weights else conditioned.samples, due)

    def _change_signal(self, **changes: Any) -> None:
        """The new conditioner is taken up with the next samples, on the scheduler's thread."""
        wanted = make_conditioner(**self._signal | changes)
        self._signal |= changes
        if wanted.settings != self._wanted.settings:
            self._wanted = wanted

    def _change_link(self, link: Link) -> None:
        self._change_signal(link=link)

    def _change_bandwidth(self, bandwidth: float) -> None:
        self._change_signal(bandwidth=bandwidth)

    def _change_max_frequency_offset(self, max_frequency_offset: float) -> None:
        self._change_signal(max_frequency_offset=max_frequency_offset)

    def _change_symbol_rate(self, symbol_rate: float) -> None:
        self._change_signal(symbol_rate=symbol_rate)

    def _change_enabled(self, enabled: bool) -> None:
        self._enabled = bool(enabled)


def make_conditioner(link: Link | None = None, **signal: Any) -> Conditioner:
    """Return the conditioner for a link or else for the `signal` described, or raise the block's InputError."""
    if link is None:
        if not signal.get("bandwidth"):
            raise InputError("the front end must know which signal to keep. Give a link, or its bandwidth in hertz.")
        return Conditioner(**signal)
    if not link.bandwidth:
        raise InputError(f"a {link.scheme} link states no bandwidth. Leave the link out, and give the bandwidth.")
    return Conditioner.for_link(link)
