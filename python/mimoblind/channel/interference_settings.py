"""The keys for what else is on the air."""

from dataclasses import dataclass
from typing import Any

from ..errors import InputError
from ..settings import Settings, setting

MAX_INTERFERERS = 16  # of each kind
NARROWEST = 1e-4  # of the sample rate
# Each kind's key, which lists the levels, and the lists that go with it.
KINDS = {
    "tone": ("tone_frequency",),
    "neighbour": ("neighbour_frequency", "neighbour_width"),
    "jammer": ("jammer_frequency", "jammer_width", "jammer_angle"),
    "foreign_packet": ("foreign_frequency", "foreign_width"),
    "impulses": ("impulse_probability",),
}


def _levels(help: str) -> Any:
    return setting((), f"{help}, dB", low=-100, high=100)


def _frequencies(help: str) -> Any:
    return setting((), f"{help}, Hz", low=-1e9, high=1e9)


def _widths(help: str) -> Any:
    return setting((), f"{help}; by default 0.2 of the sample rate, Hz", low=0, high=1e9)


@dataclass(frozen=True, kw_only=True, eq=False)
class InterferenceSettings(Settings):
    """Levels are in dB over one transmitter's mean power per antenna. A list of levels makes that many
    interferers, and each list that goes with it has one value per interferer, or one for all."""

    tone: tuple[float, ...] = _levels("level of each tone")
    tone_frequency: tuple[float, ...] = _frequencies("its frequency; by default drawn within the link's band")
    tone_linewidth: float = setting(0.5, "phase-noise linewidth of the tones, Hz", low=0, high=1e6)
    neighbour: tuple[float, ...] = _levels("level of each neighbour: band-limited noise beside the link's band")
    neighbour_frequency: tuple[float, ...] = _frequencies("its centre; by default 0.33 of the sample rate")
    neighbour_width: tuple[float, ...] = _widths("its 3 dB width")
    jammer: tuple[float, ...] = _levels("level of each jammer: band-limited noise from one direction")
    jammer_frequency: tuple[float, ...] = _frequencies("its centre; by default 0")
    jammer_width: tuple[float, ...] = _widths("its 3 dB width")
    jammer_angle: tuple[float, ...] = setting(
        (), "its angle from the broadside of a half-wavelength array; by default drawn, degrees", low=-90, high=90
    )
    skirt_order: int = setting(8, "order of the Butterworth filter of neighbours and jammers", low=1, high=16)
    foreign_packet: tuple[float, ...] = _levels("level of each other system's GFSK packet that hits every burst")
    foreign_frequency: tuple[float, ...] = _frequencies("its centre; by default drawn within the link's band")
    foreign_width: tuple[float, ...] = _widths("its width: twice its bit rate")
    foreign_share: float = setting(0.1, "share of the burst that it covers", low=0, high=1)
    impulses: tuple[float, ...] = _levels("mean level of impulses that last one sample and hit all antennas")
    impulse_probability: tuple[float, ...] = setting(
        (), "share of the samples that they hit; by default 0.001", low=0, high=1
    )
    gain_step: float = setting(
        0.0, "step of the receiver's gain within a burst; the next burst undoes it, dB", low=-60, high=60
    )
    interference: str = setting("", "IQ recording to play in a loop as an interferer", verbatim=True)
    interference_level: float = setting(20.0, "its mean level, dB", low=-100, high=100)
    interference_frequency: float = setting(0.0, "where its centre is put, Hz", low=-1e9, high=1e9)
    interference_rate: float = setting(
        0.0, "its sample rate; 0 for the file's or else the link's, samples per second", low=0, high=1e12
    )
    interference_format: str = setting("", "its sample type if the file does not say: cf32 or cs16 or cs8 or cu8")
    interference_array: str = setting("", "its array in a .npz or .mat or HDF5 file", verbatim=True)
    redraw_interferers: bool = setting(False, "draw each interferer's gains across the antennas afresh for each burst")

    def check(self) -> None:
        for kind, lists in KINDS.items():
            count = len(getattr(self, kind))
            if count > MAX_INTERFERERS:
                raise InputError(f"{kind} has {count} levels. Give at most {MAX_INTERFERERS}.")
            for name in lists:
                if count and len(getattr(self, name)) not in (0, 1, count):
                    raise InputError(
                        f"{name} has {len(getattr(self, name))} values, but {kind} has {count}. "
                        "Give one for each level, or one for all."
                    )

    def check_band(self, sample_rate: float) -> None:
        """Refuse frequencies and widths that do not fit the sample rate."""
        for name, given in vars(self).items():
            for value in given if isinstance(given, tuple) else [given]:
                if name.endswith("_frequency") and abs(value) > sample_rate / 2:
                    raise InputError(
                        f"{name} = {value:g} is beyond half the sample rate. "
                        f"Give the distance from the link's centre, within {sample_rate / 2:g} Hz."
                    )
                if name.endswith("_width") and not NARROWEST * sample_rate <= value <= sample_rate:
                    raise InputError(
                        f"{name} = {value:g} is not allowed at this sample rate. "
                        f"Use {NARROWEST * sample_rate:g} to {sample_rate:g} Hz, or a tone."
                    )
