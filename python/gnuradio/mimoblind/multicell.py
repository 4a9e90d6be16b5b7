"""Stage blocks of the multicell uplink, for building a chain of your own. They work at one item per symbol.

training_inserter -> pulse shaping ... matched filter -> estimator -> linear_detector
"""

from pathlib import Path
from typing import Any, cast

import numpy as np
import pmt

from mimoblind import InputError, Link
from mimoblind.multicell import detect
from mimoblind.multicell.detection import DETECTORS
from mimoblind.multicell.estimator import MAX_SYMBOLS
from mimoblind.multicell.settings import MulticellLink
from mimoblind.multicell.stages import checked_constellation, estimate_burst
from mimoblind.multicell.transmitter import cell_training
from mimoblind.receiving import carrier
from mimoblind.schemes import as_link
from mimoblind.settings import one_of

from .metadata.bursts import LENGTH_KEY, MAX_BURST_SAMPLES, BurstBlock
from .metadata.messages import to_pmt
from .runtime.alignment import TimeAligner
from .runtime.base import LOST_COUNT, Claim, Tag

__all__ = ["estimator", "linear_detector", "training_inserter"]

ESTIMATE_KEY = "multicell_estimate"


def _multicell(link: Link | str | Path) -> MulticellLink:
    return cast(MulticellLink, as_link(link, "multicell"))


def check_data_symbols(link: MulticellLink, data_symbols: int) -> None:
    """Refuse a length that the estimator cannot cut a stream by."""
    if data_symbols and not (least := 2 * link.transmitters) <= data_symbols <= MAX_SYMBOLS:
        raise InputError(f"data_symbols = {data_symbols!r} is not allowed. Use 0, or {least} to {MAX_SYMBOLS}.")


class training_inserter(BurstBlock):
    """Puts user `index`'s short training before each tagged burst, and `tail` zeros after.

    The training is the link's, at unit power, whatever the bursts' `constellation`. One it does not suit is refused.
    """

    def __init__(
        self,
        link: Link | str | Path,
        index: int = 0,
        tail: int = 0,
        length_key: str = LENGTH_KEY,
        constellation: Any = None,
    ) -> None:
        link = _multicell(link)
        link.check_transmitter(index)
        checked_constellation(link, constellation)
        if not 0 <= tail <= MAX_BURST_SAMPLES:
            raise InputError(f"tail = {tail!r} is not allowed. Use 0 to {MAX_BURST_SAMPLES} symbols.")
        super().__init__("short-training inserter", length_key, inputs=1, outputs=1)
        self._training, self._tail = cell_training(link)[index], np.zeros(int(tail))
        self.claim = Claim(f"number {index}", ("training", link))

    def transform(self, burst: np.ndarray, tags: list[Tag]) -> np.ndarray:
        return np.concatenate([self._training, burst[0], self._tail])


class estimator(BurstBlock):
    """Estimates the channels of each burst by the link's method, and passes on its antennas without the training.

    A multicell_estimate tag on the first item, and port `estimates`, hold the channel, others, offset, noise_var
    and explained of multicell.Estimate, with matrices flattened antenna by antenna. With `data_symbols`, the
    stream needs no tags: it is cut into bursts of the training and so many symbols. `constellation` replaces the
    link's modulation; the tag's symbol_power is its mean power.
    """

    def __init__(
        self,
        link: Link | str | Path,
        data_symbols: int = 0,
        vector: bool = False,
        length_key: str = LENGTH_KEY,
        constellation: Any = None,
    ) -> None:
        self.link = _multicell(link)
        self._constellation = constellation
        self._symbol_power = abs(checked_constellation(self.link, constellation).factor) ** 2
        check_data_symbols(self.link, data_symbols)
        antennas = self.link.receive_antennas
        carrier.prepare()
        super().__init__(
            "EVD/ILSP estimator",
            length_key,
            data_symbols and int(data_symbols) + self.link.training_symbols,
            inputs=antennas,
            outputs=antennas,
            vector_in=vector,
            vector_out=vector,
            publishes=["estimates"],
            joiner=TimeAligner(self.link.symbol_rate, self.warn_once, check_rate=False),  # a matched filter came before
        )

    def transform(self, burst: np.ndarray, tags: list[Tag]) -> np.ndarray:
        found = estimate_burst(self.link, burst, self._constellation)
        fields = {name: getattr(found, name) for name in ("channel", "others", "offset", "noise_var", "explained")}
        fields["symbol_power"] = self._symbol_power
        message = to_pmt(fields | {name: fields[name].astype(complex) for name in ("channel", "others")})
        tags[:] = [*(tag for tag in tags if tag.key != ESTIMATE_KEY), Tag(0, ESTIMATE_KEY, message)]
        self.publish("estimates", message)
        return burst[:, self.link.training_symbols :]

    def resume(self) -> None:
        super().resume()
        if self._fixed_length:
            self.warn_once(LOST_COUNT)

    def _change_link(self, link: MulticellLink) -> None:
        self.link = link


class linear_detector(BurstBlock):
    """Turns each burst with a multicell_estimate tag into one stream of unsliced symbols for each home user.

    `detector` is zf, mmse or mrc. The first two also suppress the other cells' users that the tag lists.
    """

    def __init__(
        self, link: Link | str | Path, detector: str = "mmse", vector: bool = False, length_key: str = LENGTH_KEY
    ) -> None:
        self.link, self._detector = _multicell(link), detector
        one_of("detector", detector, DETECTORS)
        ports = {"inputs": self.link.receive_antennas, "outputs": self.link.transmitters, "vector_in": vector}
        super().__init__("linear detector", length_key, 0, **ports)

    def transform(self, burst: np.ndarray, tags: list[Tag]) -> np.ndarray:
        users = self.link.transmitters
        try:
            fields = pmt.to_python(next(tag.value for tag in tags if tag.key == ESTIMATE_KEY))
            home = np.reshape(fields["channel"], (len(burst), users))
            others = np.reshape(fields.get("others", []), (len(burst), -1))
            offset = np.reshape(fields.get("offset", np.zeros(users)), (users, 1))
            noise_var = float(fields.get("noise_var", 0)) / float(fields.get("symbol_power") or 1)
        except (StopIteration, LookupError, TypeError, ValueError, AttributeError):
            raise InputError(
                f"it has no {ESTIMATE_KEY} tag that fits the link. Put the estimator before, with the same link."
            ) from None
        symbols = detect(burst, np.hstack([home, others]), self._detector, noise_var)[:users]
        return symbols * np.exp(-2j * np.pi * offset * np.arange(burst.shape[1]))

    def _change_detector(self, detector: str) -> None:
        one_of("detector", detector, DETECTORS)
        self._detector = detector
