"""Lining up recordings of several antennas by the time stamps of their first samples."""

from collections.abc import Sequence
from fractions import Fraction

from .recording import Recording, Warn

_ON_GRID = 0.02  # samples by which stamps from one sample clock may miss a whole number


def samples_to_skip(parts: Sequence[Recording], warn: Warn) -> list[int]:
    """Return the samples to leave out at the start of each recording, so that all begin at one instant.

    The recordings have one sample rate. One without a stamp is taken to begin with the earliest.
    """
    together, rate = [0] * len(parts), parts[0].sample_rate
    clock = _deciding_clock(parts)
    if clock is None:
        return together
    lateness = _lateness(parts, clock)
    latest, most = max(zip(parts, lateness, strict=True), key=lambda pair: pair[1])
    if not most:
        return together
    finding = f"by its time stamp, {latest.files[-1]} begins {float(most):.9g} s later than the earliest file"
    if rate is None:
        warn(f"{finding}. To align the files, give --sample-rate.")
        return together
    late = [seconds * Fraction(rate) for seconds in lateness]
    skip = [round(max(late)) - round(samples) for samples in late]
    spans = [part.length + sum(lost for _, lost in part.gaps) for part in parts]
    if any(count >= span for count, span, part in zip(skip, spans, parts, strict=True) if not part.piped):
        warn(f"{finding}, so they share no instant. They are taken to start together; check that they are one capture.")
        return together
    if clock == "utc" and not _counts_samples(parts, late):
        warn(
            f"{finding}. Such stamps come from a computer's clock and cannot align samples, so the files are taken to "
            f"start together. If they did not, give about --skip {','.join(map(str, skip))}."
        )
        return together
    if any(skip):
        warn(f"{finding}. The files are aligned by leaving out up to {max(skip)} samples; --skip 0 turns that off.")
    if (rest := max(abs(samples - round(samples)) for samples in late)) > 0.1:
        warn(f"the files' sampling instants differ by {float(rest):.2f} samples, which is not corrected.")
    return skip


def _deciding_clock(parts: Sequence[Recording]) -> str | None:
    """A radio's own time is exact. A date counts next if it resolves samples, then the index in a common stream."""
    shared = {clock for clock in ("radio", "utc", "index") if sum(clock in part.stamps for part in parts) > 1}
    if "radio" in shared:
        return "radio"
    differing = {clock for clock in shared if any(_lateness(parts, clock))}
    if len(differing) == 2:
        rate = Fraction(parts[0].sample_rate or 0)
        return "utc" if _counts_samples(parts, [late * rate for late in _lateness(parts, "utc")]) else "index"
    return min(differing, default=None)


def _lateness(parts: Sequence[Recording], clock: str) -> list[Fraction]:
    """Return the seconds by which each recording begins after the earliest."""
    earliest = min(part.stamps[clock].seconds for part in parts if clock in part.stamps)
    return [part.stamps[clock].seconds - earliest if clock in part.stamps else Fraction(0) for part in parts]


def _counts_samples(parts: Sequence[Recording], late: list[Fraction]) -> bool:
    """Return whether dates resolve single samples, and lie a whole number of them apart."""
    # The finest counts, since a writer may drop trailing zeros.
    resolution = min(part.stamps["utc"].resolution for part in parts if "utc" in part.stamps)
    uncertainty = resolution * (parts[0].sample_rate or 0)
    return uncertainty < 1.001 and all(abs(samples - round(samples)) <= uncertainty + _ON_GRID for samples in late)
