"""Stage blocks for full duplex, and the whole node."""

from pathlib import Path
from typing import Any, cast

import numpy as np
import pmt
from numpy.typing import ArrayLike

from mimoblind import InputError, Link, Packet, duplex
from mimoblind.duplex import Precoder
from mimoblind.duplex.ofdm import layout
from mimoblind.duplex.stream import decibels
from mimoblind.phy.given_constellations import given_constellation
from mimoblind.schemes import as_link

from .metadata.bursts import LENGTH_KEY, BurstBlock
from .metadata.messages import packet_pdu, to_pmt
from .runtime.base import Block, Tag
from .transceivers.duplex_node import node

__all__ = ["Precoder", "canceller", "inverse_precoder", "node", "precoder", "subspace_estimator"]


def make_precoder(preset: str, constellation: Any, p: ArrayLike, q: ArrayLike) -> Precoder:
    """Return the precoder that a block's arguments describe."""
    return Precoder(p, q, constellation) if preset == "custom" else Precoder.preset(preset, constellation)


def canceller_stream(
    senders: int, hearers: int, model: str, taps: int, nonlinear_taps: int, max_delay: int, *timing: Any
) -> duplex.CancellerStream:
    """Return the core of a canceller block. `timing` holds the last arguments of duplex.CancellerStream."""
    return duplex.CancellerStream(duplex.Canceller(model, taps, nonlinear_taps, max_delay), senders, hearers, *timing)


def subspace_link(link: Link | str | Path) -> duplex.Link:
    """Return a link, refusing one whose bursts the subspace estimator cannot take."""
    link = cast(duplex.Link, as_link(link, "duplex"))
    if not link.has_subspace_burst:
        raise InputError('the subspace estimator needs its own kind of burst. Set method = "subspace" in the link.')
    return link


def symbol_gain(link: Link, constellation: Any) -> float:
    """Return the rms of a constellation that is to stand for the link's modulation, and so must have its shape."""
    given = given_constellation(link.modulation if constellation is None else constellation)
    if given.shape.name != link.modulation:
        raise InputError(
            f"the link's bursts carry {link.modulation}, which this constellation is not. Change the link's modulation."
        )
    return abs(given.factor)


class _GroupBlock(Block):
    """Maps each whole group of a stream to another. A tag moves to the start of its group's result."""

    def __init__(self, name: str, inverse: bool, preset: str, constellation: Any, p: ArrayLike, q: ArrayLike) -> None:
        self.precoder = make_precoder(preset, constellation, p, q)
        super().__init__(name, 1, 1)
        sizes = self.precoder.inputs, self.precoder.outputs
        self._taken, self._made = sizes[::-1] if inverse else sizes
        self._map = self.precoder.decode if inverse else self.precoder.encode
        self._held = np.empty(0, dtype=np.complex64)
        self._tags: list[Tag] = []

    def process(self, samples: np.ndarray, tags: list[Tag]) -> None:
        tags = self._tags + [tag._replace(index=tag.index + len(self._held)) for tag in tags]
        values = np.concatenate([self._held, np.nan_to_num(samples[0], posinf=0, neginf=0)])
        whole = len(values) - len(values) % self._taken
        self._held = values[whole:]
        self._tags = [tag._replace(index=tag.index - whole) for tag in tags if tag.index >= whole]
        self.emit(self._map(values[:whole]), [self._moved(tag) for tag in tags if tag.index < whole])

    def _moved(self, tag: Tag) -> Tag:
        if tag.key == LENGTH_KEY and pmt.is_integer(tag.value):
            tag = tag._replace(value=pmt.from_long(pmt.to_long(tag.value) * self._made // self._taken))
        return tag._replace(index=tag.index // self._taken * self._made)


class precoder(_GroupBlock):
    """Sends P X + Q conj(X) for each group X of symbols. `preset` is a name of Precoder.preset, or custom.

    `constellation` is a modulation's name or a Constellation Object.
    """

    def __init__(self, preset: str = "real", constellation: Any = "qpsk", p: ArrayLike = 1, q: ArrayLike = 0) -> None:
        super().__init__("widely linear precoder", False, preset, constellation, p, q)


class inverse_precoder(_GroupBlock):
    """Returns the constellation's symbols whose precoded values lie nearest its input."""

    def __init__(self, preset: str = "real", constellation: Any = "qpsk", p: ArrayLike = 1, q: ArrayLike = 0) -> None:
        super().__init__("inverse precoder", True, preset, constellation, p, q)


class canceller(Block):
    """Takes the reference, a stream per transmit antenna, and then the received streams. Gives their residuals.

    It follows an echo that drifts between fits, unless `interval` is 0.
    Port `cancellation` has the pair (cancellation_db . value) for each block of `training` samples, and
    `report` a dictionary with the powers and the delay too. The arguments are those of duplex.Canceller and
    duplex.CancellerStream.
    """

    def __init__(
        self,
        transmit_antennas: int = 1,
        receive_antennas: int = 1,
        model: str = "nonlinear",
        taps: int = 44,
        nonlinear_taps: int = 17,
        max_delay: int = 4096,
        training: int = 18_000,
        interval: int = 1_000_000,
    ) -> None:
        self.stream = canceller_stream(
            transmit_antennas,
            receive_antennas,
            model,
            taps,
            nonlinear_taps,
            max_delay,
            training,
            interval,
            self._report,
        )
        self.stream.prepare()
        self._senders, hearers = int(transmit_antennas), int(receive_antennas)
        super().__init__("canceller", self._senders + hearers, hearers, publishes=["cancellation", "report"])
        self.latency = self.stream.latency
        self.cancellation_db = 0.0  # of the latest block

    def process(self, samples: np.ndarray, tags: list[Tag]) -> None:
        self.emit(self.stream.process(samples[: self._senders], samples[self._senders :]))

    def finish(self) -> None:
        self.emit(self.stream.flush())

    def _report(self, block: duplex.Measurement) -> None:
        self.cancellation_db = block.cancellation_db
        self.publish("cancellation", pmt.cons(pmt.intern("cancellation_db"), to_pmt(round(block.cancellation_db, 2))))
        if self.has_subscribers("report"):
            self.publish("report", to_pmt({"cancellation_db": block.cancellation_db, **block._asdict()}))


class subspace_estimator(BurstBlock):
    """Takes the node's own tagged bursts and then its antennas. Gives the remote node's equalised symbols.

    Those are still precoded, in the order that inverse_precoder takes. Port `estimates` has both channels and
    the distortion; `packets` and `failed` are those of the receiver. Without `repair` the method is as published.
    With a `constellation`, which must have the shape of the link's modulation, the symbols have its power.
    """

    def __init__(self, link: Link | str | Path, repair: bool = True, constellation: Any = None) -> None:
        self.link, self._repair = subspace_link(link), repair
        self._burst, self._gain = layout(self.link, 1), symbol_gain(self.link, constellation)
        own, remote = (duplex.Transmitter(self.link, k).burst(b"\0") for k in range(2))
        mixing = np.eye(self.link.receive_antennas, len(own))
        self._burst.decode(duplex.estimate(mixing @ (own + remote), own, self.link).llrs)
        ports = ["estimates", "packets", "failed"]
        super().__init__("subspace estimator", inputs=self.link.receiver_inputs, outputs=1, publishes=ports)
        self._position = 0  # of the next sample to arrive

    def process(self, samples: np.ndarray, tags: list[Tag]) -> None:
        # Each burst carries its own position to `transform` as a further tag.
        marks = [Tag(t.index, "sample", pmt.from_uint64(self._position + t.index)) for t in tags if t.key == LENGTH_KEY]
        self._position += samples.shape[1]
        super().process(samples, tags + marks)

    def transform(self, burst: np.ndarray, tags: list[Tag]) -> np.ndarray:
        sent, received = np.vsplit(burst, [self.link.transmit_antennas])
        estimate = duplex.estimate(received, sent, self.link, repair=self._repair)
        sample = pmt.to_uint64(tags.pop().value)
        fields = {name: getattr(estimate, name) for name in ("self_channel", "channel", "image", "cubic", "noise_var")}
        echo_power = float(np.mean(np.abs(estimate.self_interference) ** 2))
        ratio_db = decibels(echo_power) - decibels(estimate.noise_var)
        self.publish("estimates", to_pmt({"sample": sample, "self_interference_db": ratio_db, **fields}))
        payload, sequence = self._burst.decode(estimate.llrs) or (None, None)
        packet = Packet(sample=sample, transmitter=1, sequence=sequence, payload=payload, length=self._burst.length)
        self.publish("packets" if packet.crc_ok else "failed", packet_pdu(packet))
        return estimate.symbols * self._gain

    def _change_repair(self, repair: bool) -> None:
        self._repair = repair
