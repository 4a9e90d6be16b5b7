"""What a method returns, and the check that it fits its scheme."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import ArrayLike

    from .registry import Method


@dataclass(frozen=True, eq=False)
class ChannelEstimate:
    """What a method found in one burst. The scheme's `Observation` gives the signal model and the channel's shape.

    Attributes:
        channel: complex gains, in the units of the observation's samples.
        offset: (transmitters,) carrier offsets, in cycles per column of the observation's `received`.
        delay: (transmitters,) in columns, for the schemes whose model has delays.
        detected: (transmitters,) bool, for the same schemes. Without it, the receiver decides who was heard.
    """

    channel: ArrayLike
    offset: ArrayLike | None = None
    delay: ArrayLike | None = None
    detected: ArrayLike | None = None


class CheckedEstimate(NamedTuple):
    """A ChannelEstimate of finite arrays that have the right shapes."""

    channel: np.ndarray
    offset: np.ndarray | None
    delay: np.ndarray | None
    detected: np.ndarray | None


def checked_estimate(
    method: Method, result: Any, shape: dict[str, int | None], transmitters: int
) -> CheckedEstimate | None:
    """Return a method's `result`, or None if it found nothing. `shape` names the channel's axes; None is any size."""
    import numpy as np

    def array(field: str, kind: type, axes: dict[str, int | None]) -> np.ndarray | None:
        if (given := getattr(result, field, None)) is None:
            return None
        try:
            values: np.ndarray = np.array(given, dtype=kind, ndmin=1)
        except (TypeError, ValueError):
            raise method.fault(f"returned a {field} that is no array of {kind.__name__} values") from None
        fits = (size in (found, None) and found for size, found in zip(axes.values(), values.shape, strict=False))
        if values.ndim != len(axes) or not all(fits):
            wanted = ", ".join(name if size is None else f"{size} {name}" for name, size in axes.items())
            raise method.fault(f"returned a {field} of shape {values.shape}, where the scheme needs ({wanted})")
        if not np.isfinite(values).all():
            raise method.fault(f"returned a {field} with NaN or infinity, where None would say that it found nothing")
        return values

    if result is None:
        return None
    if (channel := array("channel", complex, shape)) is None:
        raise method.fault(f"returned {type(result).__name__}, not mimoblind.ChannelEstimate(channel) or None")
    each: dict[str, int | None] = {"transmitters": transmitters}
    found = CheckedEstimate(
        channel, array("offset", float, each), array("delay", float, each), array("detected", bool, each)
    )
    if found.offset is not None and np.abs(found.offset).max() > 0.5:
        raise method.fault(f"returned the offset {np.abs(found.offset).max():g}, but the unit is cycles per column")
    return found if channel.any() else None
