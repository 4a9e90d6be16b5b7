"""The description of a link that both ends share. Each scheme extends it in its `settings` module."""

import dataclasses
import json
from dataclasses import dataclass
from typing import Any, ClassVar

from .errors import InputError
from .plugins.registry import Method, find_method, method_names
from .settings import Settings, explain, setting

LINK_VERSION = 1
MAX_PACKET_SIZE = 1500
MODULATIONS = ("bpsk", "qpsk", "8psk", "16qam", "64qam")
CODES = ("conv", "ldpc", "none")
CODE_RATES = ("1/3", "1/2", "2/3", "3/4", "5/6")

# Mean power of every transmitter during a burst, summed over its antennas: 12 dB below full scale.
BURST_POWER = 1 / 16


@dataclass(frozen=True, kw_only=True)
class Link(Settings):
    """The keys that every scheme has. Make one with `make_link` or `load_link`."""

    scheme: ClassVar[str]
    # True where all transmitters send the same packet, so that a packet belongs to none of them.
    common_data: ClassVar[bool] = False

    sample_rate: float = setting(1e6, "samples per second", low=1e3, high=1e9)
    transmitters: int = setting(2, "number of transmitters", low=1, high=16)
    transmit_antennas: int = setting(1, "antennas of each transmitter", low=1, high=8)
    receive_antennas: int = setting(2, "antennas of the receiver", low=1, high=128)
    modulation: str = setting("qpsk", "constellation of the payload", choices=MODULATIONS)
    fec: str = setting("conv", "error-correcting code", choices=CODES)
    code_rate: str = setting("1/2", "rate of the ldpc code", choices=CODE_RATES)
    packet_size: int = setting(128, "most payload bytes in a packet", low=1, high=MAX_PACKET_SIZE)
    max_frequency_offset: float = setting(
        10e3, "largest carrier offset of a transmitter against the receiver, Hz", low=0, high=1e9
    )
    front_end: bool = setting(True, "remove tones, neighbours, jammers and impulses before the receiver")
    sounding: bool = setting(
        True, "measure each good packet's impulse response, delay spread, Doppler, level and EVM; costs CPU time"
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if hasattr(self, "method"):
            find_method(self.scheme, self.method)
        if self.code_rate != "1/2" and self.fec != "ldpc":
            raise InputError(
                f'code_rate = "{self.code_rate}" needs fec = "ldpc", not "{self.fec}". Set that, or remove code_rate.'
            )

    def __str__(self) -> str:
        return f"{self.scheme} {self.transmitters * self.transmit_antennas}x{self.receive_antennas}"

    @classmethod
    def method_family(cls) -> str:
        """Return the scheme whose methods this one has: its own name, or that of the scheme it is derived from."""
        return next(vars(base)["scheme"] for base in reversed(cls.__mro__) if "scheme" in vars(base))

    @property
    def estimator(self) -> Method:
        """The registered method that the key `method` names, on a link that has that key."""
        return find_method(self.scheme, vars(self)["method"])

    @property
    def estimation_samples(self) -> int | None:
        """Samples from a burst's start that a method is given, or None for the whole burst."""
        return None

    @property
    def symbol_samples(self) -> int:
        """Samples that Es, the energy of a symbol, is counted over."""
        return 1

    @property
    def bandwidth(self) -> float:
        """Hertz that a burst occupies. A scheme that leaves this 0 gets no front end."""
        return 0.0

    @property
    def own_antennas(self) -> int:
        """Rows of the receiver's input, after its antennas, that carry what its own node sent."""
        return 0

    @property
    def receiver_inputs(self) -> int:
        """Rows of the array, or streams, that the receiver takes."""
        return self.receive_antennas + self.own_antennas

    @property
    def senders(self) -> list[int | None]:
        """The values of Packet.transmitter that the receiver delivers."""
        if self.common_data:
            return [None]
        return list(range(1 if self.own_antennas else 0, self.transmitters))

    def caution(self) -> str | None:
        """Return why these keys lose packets even at a high SNR, if they do, and what to change."""
        return None

    def typical_channel(self) -> dict[str, Any]:
        """Return the channel settings that simulations of this link start from."""
        return {"max_offset": self.max_frequency_offset}

    def check_transmitter(self, index: int) -> None:
        """Refuse a transmitter number that the link does not have."""
        if index not in range(self.transmitters):
            raise InputError(
                f"transmitter {index!r} does not exist. Use 0 to {self.transmitters - 1}, "
                "or raise transmitters in the link."
            )

    def check_payload(self, payload: bytes) -> None:
        """Refuse a payload that the link cannot carry in one packet."""
        if not 1 <= len(payload) <= self.packet_size:
            raise InputError(
                f"a packet of {len(payload)} bytes does not fit the link. "
                f"Send 1 to {self.packet_size} bytes, or raise packet_size."
            )

    def to_dict(self) -> dict[str, Any]:
        """Return every key, defaults included, as `make_link` takes them."""
        return {"version": LINK_VERSION, "scheme": self.scheme, **dataclasses.asdict(self)}

    def to_toml(self) -> str:
        """Return the text of a link file, with each key's meaning as a comment."""
        meanings = {
            field.name: f"  # {explain(field, method_names(self.scheme) if field.name == 'method' else ())}"
            for field in dataclasses.fields(self)
        }
        lines = (
            f"{key} = {json.dumps(value)}".ljust(32) + meanings.get(key, "") for key, value in self.to_dict().items()
        )
        return "".join(f"{line.rstrip()}\n" for line in lines)


@dataclass(frozen=True, kw_only=True)
class PulseLink(Link):
    """A single-carrier link with root-raised-cosine pulses."""

    samples_per_symbol: int = setting(4, "samples in a symbol", low=2, high=32)
    rolloff: float = setting(0.35, "excess bandwidth of the pulse", low=0.2, high=1.0)

    @property
    def symbol_samples(self) -> int:
        return self.samples_per_symbol

    @property
    def symbol_rate(self) -> float:
        """Symbols per second."""
        return self.sample_rate / self.samples_per_symbol

    @property
    def bandwidth(self) -> float:
        return self.symbol_rate * (1 + self.rolloff)
