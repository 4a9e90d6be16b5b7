"""The comparison of methods on a recording, where the packets that pass their CRC stand in for the truth."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ..channel import ChannelSettings
from ..channel.hardware import complex_noise
from ..errors import InputError
from ..link import Link
from ..link_differences import receiver_keys, shared_differences
from ..outputs import claim_outputs
from ..packets import LinkEstimate, Packet
from ..plugins.registry import method_names
from ..recordings import Recording, open_recording, tune
from ..schemes import as_link, make_receiver
from ..settings import lower_keys, suggestion
from .grid import check_size, listed_values, points_of
from .scoring import Response, Scorer, SentPacket, TrueLink
from .sweep_results import SweepPoint, write_table


def compare(
    link: Link | str | Path,
    recording: Recording | str | Path,
    vary: Mapping[str, Iterable[Any]] | None = None,
    folder: str | Path | None = None,
    *,
    seed: int = 0,
    overwrite: bool = False,
    progress: Callable[[list[SweepPoint]], None] | None = None,
) -> list[SweepPoint]:
    """Decode one recording at every combination of the values in `vary`, such as {"method": ["joint", "gsic"]}.

    A packet counts as sent if any of the receivers decodes it from the recording as it is. Its bits are then known,
    and the channel and offset that fit the whole of it are the reference for the methods' estimates.

    Args:
        link: the link, or its file.
        recording: a path, or an opened recording with one channel per input of the receiver.
        vary: the receiver's own keys, and `snr`: white noise is added until the mean Es/N0 per antenna is so many dB.
            By default, every method that suits the link.
        folder: gets compare.csv, .png and .pdf.
        seed: of the added noise, which is the same for every method.
        overwrite: replace those files.
        progress: called with the table so far.
    """
    link, seed = as_link(link), ChannelSettings(seed=seed).seed
    points = points_of(_checked_grid(link, vary or {}))
    links = [link.replace(**{key: value for key, value in point.items() if key != "snr"}) for point in points]
    for each in links:
        if shared_differences(link.to_dict(), each.to_dict()):
            raise InputError(
                f"method = {each.estimator.name!r} cannot decode the bursts of {link.estimator.name!r}. Leave it out."
            )
    recording = _opened(link, recording)
    outputs = [Path(folder, f"compare.{kind}") for kind in ("csv", "png", "pdf")] if folder is not None else []
    claim_outputs(outputs, overwrite, recording.files)

    reference = _Reference(dict.fromkeys([link, *links]), recording)
    noises = [reference.noise_to_add(point["snr"]) if "snr" in point else 0.0 for point in points]
    table: list[SweepPoint] = []
    for point, each, noise_var in zip(points, links, noises, strict=True):
        scorer = Scorer(each, reference.packets)
        scorer.add(_receive(each.replace(sounding=False), recording, noise_var, seed))
        lost = reference.sent - scorer.delivered
        table.append(SweepPoint(point, reference.sent, lost, scorer.wrong, True, scorer.accuracy))
        if progress is not None:
            progress(table)
    if outputs:
        from .comparison_plot import draw_comparison  # matplotlib is slow to load

        write_table(table, outputs[0])
        name = recording.files[0].name if recording.files else "a recording"
        draw_comparison(table, links, f"Methods of a {link.scheme} link on {name}", {"snr": "snr (dB)"}, *outputs[1:])
    return table


def _checked_grid(link: Link, vary: Mapping[str, Iterable[Any]]) -> dict[str, list[Any]]:
    grid = {key.replace("-", "_"): listed_values(key, values) for key, values in lower_keys(vary).items()}
    allowed = ["snr", *receiver_keys(link.to_dict()), *["method"] * hasattr(link, "method")]
    for key in grid:
        if key not in allowed:
            raise InputError(
                f"{key!r} cannot be varied on a recording.{suggestion(key, allowed)} "
                f"Keys: {', '.join(dict.fromkeys(allowed))}."
            )
    if "method" not in grid and hasattr(link, "method"):
        grid["method"] = [name for name in method_names(link.scheme) if _suits(link, name)]
    if not grid:
        raise InputError(f"a {link.scheme} link has no methods, so give a key to vary, as in --vary snr=0:10:2.")
    for snr in grid.get("snr", ()):
        ChannelSettings(snr=snr)
    check_size(grid)
    return grid


def _suits(link: Link, method: str) -> bool:
    try:
        return not shared_differences(link.to_dict(), link.replace(method=method).to_dict())
    except InputError:
        return False


def _opened(link: Link, recording: Recording | str | Path) -> Recording:
    if not isinstance(recording, Recording):
        recording = open_recording(recording)
    if recording.piped:
        raise InputError("a comparison reads its recording many times, so it cannot come from a pipe. Give a file.")
    if recording.channels != link.receiver_inputs:
        raise InputError(
            f"the recording has {recording.channels} channels, and this link's receiver takes {link.receiver_inputs}. "
            "Select them, or change receive_antennas."
        )
    return tune(recording, resample_to=link.sample_rate)


def _receive(link: Link, recording: Recording, noise_var: float = 0.0, seed: int = 0) -> Iterator[Packet]:
    receiver, random = make_receiver(link), np.random.default_rng(seed)
    for samples, lost in recording.pieces():
        if lost:
            yield from receiver.gap()
        if noise_var:
            noise = complex_noise(random, (samples.shape[1], link.receive_antennas)).T * np.float32(noise_var**0.5)
            samples = samples + np.pad(noise, ((0, link.own_antennas), (0, 0)))
        yield from receiver.process(samples)
    yield from receiver.flush()


class _Reference:
    """The packets that any of the `links` decodes, as the first of them that does measures each."""

    def __init__(self, links: Iterable[Link], recording: Recording) -> None:
        self.packets: list[SentPacket] = []
        self._levels: list[float] = []  # Es per antenna, of each transmitter in each packet
        self._noises: list[float] = []
        places: dict[tuple[Any, ...], list[int]] = {}  # a sender that restarts sends the same packet again
        for link in links:
            for packet in _receive(link.replace(sounding=True), recording):
                if packet.payload is not None:
                    seen = places.setdefault((packet.transmitter, packet.sequence, packet.payload), [])
                    if all(abs(sample - packet.sample) >= max(packet.length / 2, 1) for sample in seen):
                        seen.append(packet.sample)
                        self._add(link, packet, packet.payload)
        if not self.packets:
            raise InputError(
                "no method decodes a packet of this recording, so there is nothing to compare with. "
                "`mimoblind rx LINK RECORDING` says what to try."
            )
        stated = recording.packets_sent
        counted = sum(stated[k or 0] for k in link.senders) if len(stated) == link.transmitters else 0
        self.sent = max(len(self.packets), counted)

    def noise_to_add(self, snr_db: Any) -> float:
        """Return the power per sample and antenna that brings the mean Es/N0 down to `snr_db`."""
        if not self._levels:
            raise InputError("this scheme's receiver measures no levels, so snr cannot be set. Vary another key.")
        signal, noise, snr_db = np.mean(self._levels), np.median(self._noises), ChannelSettings(snr=snr_db).snr
        if snr_db > (own := 10 * math.log10(signal / noise)):
            raise InputError(f"snr = {snr_db:g} is above the recording's own {own:.1f} dB. Noise can only be added.")
        return float(signal / 10 ** (snr_db / 10) - noise)

    def _add(self, link: Link, packet: Packet, payload: bytes) -> None:
        own = [each for each in packet.links if packet.transmitter in (None, each.transmitter)]
        links = {each.transmitter: TrueLink(_measured_response(link, each), each.offset_hz) for each in own}
        length = max(packet.length, 1)
        self.packets.append(SentPacket(packet.sample, length, packet.transmitter, packet.sequence or 0, payload, links))
        for each in own:
            if each.level_dbfs is not None:
                self._levels.append(10 ** (each.level_dbfs / 10) * link.symbol_samples)
                self._noises.append(self._levels[-1] / 10 ** (each.snr_db / 10))


def _measured_response(link: Link, estimate: LinkEstimate) -> Response | None:
    if link.own_antennas and estimate.channel is not None:  # duplex's taps are exact, where its response is cut short
        taps = estimate.channel.reshape(link.receive_antennas, link.transmit_antennas, -1)
        return Response(taps, np.arange(taps.shape[2]))
    if estimate.impulse_response is None or estimate.tap_delays_samples is None:
        return None
    return Response(estimate.impulse_response, estimate.tap_delays_samples, pulses=2)
