"""Stage blocks of correlative coding, for building a chain of your own.

symbols -> correlative_filter -> pulse shaping ... channel_estimator -> source_separator -> each user's symbols
"""

from pathlib import Path
from typing import Any, cast

import numpy as np
import pmt

from mimoblind import InputError, Link
from mimoblind.correlative import colour, identify, separate
from mimoblind.correlative.coding import CONSTELLATIONS, check_whole
from mimoblind.correlative.conditions import check_identifiable, make_model
from mimoblind.correlative.model import Model
from mimoblind.correlative.outputs import PHASES, antenna_outputs
from mimoblind.correlative.settings import CorrelativeLink
from mimoblind.phy.given_constellations import GivenConstellation, given_constellation
from mimoblind.schemes import as_link

from .metadata.bursts import LENGTH_KEY, BurstBlock
from .metadata.messages import to_pmt
from .runtime.alignment import TimeAligner
from .runtime.base import Claim, Tag

__all__ = ["channel_estimator", "correlative_filter", "source_separator"]

ESTIMATE_KEY = "correlative_estimate"
OK_KEY = "correlative_ok"
_MAX_BLOCK_SYMBOLS = 50_000


def _correlative(link: Link | str | Path) -> CorrelativeLink:
    return cast(CorrelativeLink, as_link(link, "correlative"))


def checked_constellation(link: CorrelativeLink, constellation: Any) -> GivenConstellation:
    """Return the users' constellation, which is the link's if None."""
    given = given_constellation(link.modulation if constellation is None else constellation)
    if given.shape.name not in CONSTELLATIONS:
        raise InputError(
            f"correlative coding cannot use this {given.own.name} constellation. Use BPSK or QPSK, "
            "at any power and rotation."
        )
    return given


def checked_model(link: CorrelativeLink, block_symbols: int, taps: int, constellation: Any) -> Model:
    """Return what channel_estimator fits, refusing arguments with which it cannot identify the users."""
    check_whole("block_symbols", block_symbols, 0, _MAX_BLOCK_SYMBOLS)
    check_whole("taps", taps, 0, _MAX_BLOCK_SYMBOLS)
    modulation = checked_constellation(link, constellation).shape.name
    model = make_model(link.transmitters, link.lag, taps or None, modulation, link.model.max_offset)
    outputs = PHASES * link.receive_antennas
    check_identifiable(model, outputs, block_symbols or _MAX_BLOCK_SYMBOLS // 2, link.method)
    return model


def _rehearse(link: CorrelativeLink) -> None:
    """Run every compiled loop of the estimators, so that none compiles while samples flow."""
    random = np.random.default_rng(0)
    sent = colour(random.choice(link.model.alphabet.points, 100), 0, 1, 2)
    identify([sent, 1j * sent], 1, 2, 1, 1e-3, link.modulation, max_offset=1e-3)


class correlative_filter(BurstBlock):
    """Gives a stream of white symbols user `index`'s signature.

    With a `length_key`, each tagged burst is filtered from rest and grows by the link's lag.
    """

    def __init__(self, link: Link | str | Path, index: int = 0, length_key: str = "") -> None:
        self.link, self._index = _correlative(link), index
        self.link.check_transmitter(index)
        super().__init__("correlative filter", length_key, inputs=1, outputs=1)
        self.claim = Claim(f"number {index}", ("filter", self.link))
        self._history = np.zeros(self.link.lag, dtype=np.complex64)

    def transform(self, burst: np.ndarray, tags: list[Tag]) -> np.ndarray:
        return colour(burst[0], int(self._index), self.link.transmitters, self.link.lag)

    def process(self, samples: np.ndarray, tags: list[Tag]) -> None:
        if self._length_key:
            super().process(samples, tags)
            return
        lag, symbols = self.link.lag, np.concatenate([self._history, samples[0]])
        self._history = symbols[-lag:]
        self.emit(self.transform(symbols[None], tags)[lag:-lag], tags)


class channel_estimator(BurstBlock):
    """Identifies every user's channel blindly in each block of `block_symbols` symbols, or if 0 in each tagged burst.

    Takes the antennas at the link's sample rate. Gives one vector per symbol, of two outputs per antenna, in tagged
    bursts with a correlative_estimate tag. Port `estimates` gives the same dictionary. `taps` = 0 estimates them.
    `constellation` replaces the link's modulation; the channel is that of its points at unit power.
    """

    def __init__(
        self,
        link: Link | str | Path,
        block_symbols: int = 1000,
        taps: int = 0,
        length_key: str = LENGTH_KEY,
        constellation: Any = None,
    ) -> None:
        self.link = link = _correlative(link)
        self._block_symbols, self._constellation = block_symbols, constellation
        self._configure(link, taps)
        _rehearse(link)
        antenna_outputs(np.zeros((1, 64), dtype=np.complex64), link.samples_per_symbol)
        super().__init__(
            "blind channel estimator",
            length_key,
            block_symbols * link.samples_per_symbol,
            inputs=link.receive_antennas,
            outputs=PHASES * link.receive_antennas,
            vector_out=True,
            publishes=["estimates"],
            joiner=TimeAligner(link.sample_rate, self.warn_once),
        )

    def transform(self, burst: np.ndarray, tags: list[Tag]) -> np.ndarray:
        link, taps, model = self._settings
        burst = np.where(np.isfinite(burst), burst, 0)
        burst -= burst.mean(axis=1, keepdims=True, dtype=complex).astype(np.complex64)
        received = np.nan_to_num(antenna_outputs(burst, link.samples_per_symbol), posinf=0, neginf=0)
        found = identify(
            received, model.users, model.lag, taps or None, None, model.alphabet.name, model.max_offset, link.method
        )
        fields = {name: getattr(found, name) for name in ("channel", "ok", "error_rate", "noise_var", "quality")}
        message = to_pmt(fields | {"taps": found.channel.shape[2], "offset_hz": found.offset * link.symbol_rate})
        tags.append(Tag(0, ESTIMATE_KEY, message))
        self.publish("estimates", message)
        return received

    def _change_link(self, link: CorrelativeLink) -> None:
        self._configure(link, self._settings[1])

    def _change_taps(self, taps: int) -> None:
        self._configure(self.link, taps)

    def _configure(self, link: CorrelativeLink, taps: int) -> None:
        self._settings = link, taps, checked_model(link, self._block_symbols, taps, self._constellation)
        self.link = link


class source_separator(BurstBlock):
    """Separates the users in each burst from channel_estimator and undoes their filters: one output per user.

    A user that failed gives zeros, and 0 at its place in the burst's correlative_ok tag. With `soft`, the outputs
    are the equalised coloured symbols and not the decisions. `constellation` is the estimator's, and the outputs
    have its points.
    """

    def __init__(
        self, link: Link | str | Path, soft: bool = False, length_key: str = LENGTH_KEY, constellation: Any = None
    ) -> None:
        self.link, self._soft = _correlative(link), soft
        self._given = checked_constellation(self.link, constellation)
        _rehearse(self.link)
        inputs = PHASES * self.link.receive_antennas
        super().__init__("source separator", length_key, inputs=inputs, outputs=self.link.transmitters, vector_in=True)

    def transform(self, burst: np.ndarray, tags: list[Tag]) -> np.ndarray:
        link = self.link
        try:
            fields = pmt.to_python(next(tag.value for tag in tags if tag.key == ESTIMATE_KEY))
            channel = fields["channel"].reshape(link.transmitters, len(burst), fields["taps"])
            offset = np.clip(fields["offset_hz"] / link.symbol_rate, -link.model.max_offset, link.model.max_offset)
            identified, noise_var = fields["ok"] > 0, fields["noise_var"]
        except (StopIteration, KeyError, TypeError, ValueError, AttributeError):
            raise InputError(
                f"it has no {ESTIMATE_KEY} tag that fits the link. Feed it from a channel estimator of the same link."
            ) from None
        found = separate(burst, channel, link.lag, noise_var, self._given.shape.name, offset, link.method)
        ok = identified & found.ok
        tags.append(Tag(0, OK_KEY, to_pmt(ok)))
        return (found.soft if self._soft else found.symbols) * (ok[:, None] * self._given.factor)

    def _change_link(self, link: CorrelativeLink) -> None:
        self.link = link

    def _change_soft(self, soft: bool) -> None:
        self._soft = soft
