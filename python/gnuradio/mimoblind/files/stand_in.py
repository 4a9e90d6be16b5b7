"""A simulated capture that plays where a flowgraph's recording has not been made yet."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

from mimoblind import Link, make_transmitter
from mimoblind.recordings import Recording, sigmf_paths
from mimoblind.recordings.recording import from_array
from mimoblind.studies.trials import Traffic

_SLOTS = 20
_MOST_SAMPLES = 1 << 24  # of all channels together


def stand_in_capture(
    paths: str | Path | Sequence[str | Path], link: Link, say: Callable[[str], None]
) -> Recording | None:
    """Return what the link's receiver would hear of some random packets, or None if all of `paths` exist."""
    names = [paths] if isinstance(paths, str | Path) else paths
    missing = [str(name) for name in names if not (name and (Path(name).exists() or sigmf_paths(name)[0].exists()))]
    if not missing:
        return None
    say(f"{missing[0] or 'the recording'} does not exist, so a simulated capture of the {link} link plays instead.")
    burst = make_transmitter(link).burst(bytes(link.packet_size)).shape[1]
    # A duplex node sends almost without pause, on a channel that its canceller can learn.
    gap, redraw = (0, False) if link.own_antennas else (4 * burst, True)
    slots = max(
        min(_SLOTS * (10 if link.own_antennas else 1), _MOST_SAMPLES // (link.receiver_inputs * (burst + gap))), 1
    )
    samples = Traffic(link, slots, gap=max(gap, 100), redraw=redraw, fading="rician", seed=1).samples()
    return replace(from_array(samples, link.sample_rate), link=link.to_dict())
