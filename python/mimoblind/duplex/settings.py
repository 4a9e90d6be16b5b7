"""The keys of a full-duplex link."""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from ..errors import InputError
from ..link import Link
from ..settings import setting
from .precoder import PRESETS, Precoder

MAX_HYPOTHESES = 256  # that the detector weighs for a group of carriers
MAX_OFFSET_SPACINGS = 4


@dataclass(frozen=True, kw_only=True)
class DuplexLink(Link):
    """Two nodes that send OFDM at once on one frequency. Transmitter 0 is this node and 1 the remote one."""

    scheme = "duplex"

    transmitters: int = setting(2, "this node and the remote one", choices=(2,))
    transmit_antennas: int = setting(1, "transmit antennas of each node", low=1, high=2)
    receive_antennas: int = setting(1, "receive antennas of this node", low=1, high=4)
    node: int = setting(0, "which end this is; the two ends differ in this key alone", choices=(0, 1))
    method: str = setting("refined", "estimator of both channels; subspace also changes the burst")
    subcarriers: int = setting(64, "size of the Fourier transform", choices=(64, 128, 256))
    active_carriers: int = setting(0, "carriers in use, an even number; 0 for 13 in 16", low=0, high=254)
    prefix: int = setting(12, "cyclic prefix, the longest spread of the paths, samples", low=4, high=64)
    min_symbols: int = setting(0, "fewest OFDM symbols in a burst; 0 for what the method needs", low=0, high=4096)
    precoder: str = setting(
        "auto", "widely linear precoder; auto is real for subspace, else none", choices=("auto", *PRESETS, "custom")
    )
    precoder_p: tuple[float, ...] = setting((), "custom square P, row by row as real and imaginary parts")
    precoder_q: tuple[float, ...] = setting((), "custom square Q, in the same way")
    max_loop_delay: int = setting(256, "latest that this node hears what it sends, samples", low=0, high=4096)

    def __str__(self) -> str:
        return f"duplex {self.transmit_antennas}x{self.receive_antennas}"

    def check(self) -> None:
        if self.receive_antennas < self.transmit_antennas:
            raise InputError(
                f"receive_antennas = {self.receive_antennas} cannot separate {self.transmit_antennas} streams. "
                f"Use {self.transmit_antennas} or more."
            )
        if self.prefix > self.subcarriers // 4:
            raise InputError(
                f"prefix = {self.prefix} is too long. Use 4 to {self.subcarriers // 4}, or more subcarriers."
            )
        if self.carriers % 2 or not self.subcarriers * 5 // 8 <= self.carriers <= self.subcarriers - 2:
            raise InputError(
                f"active_carriers = {self.active_carriers} is not allowed. "
                f"Use an even number from {self.subcarriers * 5 // 8} to {self.subcarriers - 2}."
            )
        limit = MAX_OFFSET_SPACINGS * self.sample_rate / self.subcarriers
        if self.max_frequency_offset > limit:
            raise InputError(
                f"max_frequency_offset = {self.max_frequency_offset:g} is over {MAX_OFFSET_SPACINGS} carrier "
                f"spacings. Use 0 to {limit:g}, or raise sample_rate."
            )
        self._check_precoder()
        if 0 < self.min_symbols < self._symbols_needed:
            raise InputError(
                f"min_symbols = {self.min_symbols} is too few for method = {self.method!r}. "
                f"Use 0, or {self._symbols_needed} or more."
            )

    def _check_precoder(self) -> None:
        if self.precoder != "custom" and (self.precoder_p or self.precoder_q):
            raise InputError('precoder_p and precoder_q are given but not used. Add precoder = "custom".')
        precoder = self.widely_linear
        if self.carriers % precoder.outputs:
            raise InputError(f"the precoder needs a multiple of {precoder.outputs} carriers. Change active_carriers.")
        if len(precoder.codebook) ** self.transmit_antennas > MAX_HYPOTHESES:
            raise InputError(
                f"this precoder with {self.modulation} on {self.transmit_antennas} antennas gives the detector over "
                f"{MAX_HYPOTHESES} combinations. Use a smaller precoder or modulation."
            )
        if self.has_subspace_burst and not precoder.suits_subspace:
            raise InputError(
                f"the subspace method needs symbols that fill only half their real dimensions, which precoder = "
                f'{self.precoder!r} does not give for {self.modulation}. Use precoder = "real".'
            )

    def caution(self) -> str | None:
        if self.fec == "none":
            return (
                "with fec = 'none', one weak carrier costs a packet, so multipath loses some at any SNR. "
                "Use conv or ldpc, unless the channel is flat."
            )
        return None

    @property
    def has_subspace_burst(self) -> bool:
        """Whether the method needs the paper's burst: long, precoded, and with silence after each symbol."""
        return self.estimator.burst == "subspace"

    @property
    def bandwidth(self) -> float:
        return (self.carriers + 1) / self.subcarriers * self.sample_rate

    @property
    def own_antennas(self) -> int:
        return self.transmit_antennas

    @property
    def carriers(self) -> int:
        """Carriers in use."""
        return self.active_carriers or self.subcarriers * 13 // 16

    @property
    def widely_linear(self) -> Precoder:
        """The precoder that the keys describe."""
        automatic = "real" if self.has_subspace_burst else "none"
        name = automatic if self.precoder == "auto" else self.precoder
        return _precoder(name, self.precoder_p, self.precoder_q, self.modulation)

    @property
    def fewest_symbols(self) -> int:
        """OFDM symbols, the pilot included, to which a short packet is stretched."""
        ample = 10 * self.carriers * self.transmit_antennas if self.has_subspace_burst else self._symbols_needed
        return self.min_symbols or ample

    @property
    def _symbols_needed(self) -> int:
        # A covariance has no noise subspace to show until it holds more symbols than signal dimensions.
        return 2 * self.carriers * self.transmit_antennas + 2 if self.has_subspace_burst else 8

    def typical_channel(self) -> dict[str, Any]:
        """The node hears itself 28 dB above the remote one, distorted, and both come by four paths."""
        both = {
            "snr": 22,
            "powers": (28, 0),
            "path_powers": (0, -3, -6, -9),
            "tx_iq_gain": 0.4,
            "tx_iq_phase": 2.5,
            "tx_distortion": -30,
            "tx_distortion_phase": 20,
        }
        # The paper's nodes share a carrier and start together.
        return both if self.has_subspace_burst else {**super().typical_channel(), **both, "delays": (0, 37.3)}


@lru_cache(maxsize=32)
def _precoder(name: str, p: tuple[float, ...], q: tuple[float, ...], modulation: str) -> Precoder:
    if name != "custom":
        return Precoder.preset(name, modulation)
    size = math.isqrt(len(p) // 2)
    if not len(p) == len(q) == 2 * size**2 > 0:
        raise InputError(
            f"precoder_p and precoder_q have {len(p)} and {len(q)} numbers. Give each a square matrix, row by row "
            "as real and imaginary parts: 2 numbers for one carrier, 8 for a pair."
        )
    matrices = np.array([p, q]).view(complex).reshape(2, size, size)
    return Precoder(matrices[0], matrices[1], modulation)
