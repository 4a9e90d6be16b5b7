"""Why a recording gave few packets or none, for every scheme."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..packets import Packet
from ..receiving.buffering import Counts
from ..receiving.front_end import Interferer
from .interference import interference_summary
from .levels import Levels, level_findings
from .losses import Reception
from .retries import Assumption, Retries, Tuner
from .spectra import Band, busy_samples, link_bandwidth, strongest_band

_BLOCK = 512  # samples at the link's rate over which power is judged, and the fewest worth judging
_LOSS_RATE = 0.2  # above which a run is looked into
_FEW = 8  # packets
_MARGINAL_SNR_DB = 8.0  # summed over the antennas; near it, bursts begin to go unseen
_AMPLE_SNR_DB = 12.0  # at which noise alone does not explain a run of failures


@dataclass(frozen=True, kw_only=True)
class Evidence:
    """What a run of the receiver leaves behind."""

    used: Assumption
    reception: Reception
    counts: Counts
    excerpt: np.ndarray  # (antennas, time): the strongest stretch, as stored
    tuner: Tuner
    quantum: float = 0.0  # the step between the stored integers, or 0
    recorded_link: Mapping[str, Any] | None = None
    interferers: Sequence[Interferer] = ()


def diagnose(evidence: Evidence) -> list[str]:
    """Return what went wrong and what to try, in sentences. A healthy run names only its interferers, if any, and
    costs next to nothing."""
    link, reception = evidence.used.link, evidence.reception
    antennas = evidence.excerpt
    good, lost = reception.total("good"), reception.total("lost")
    block = math.ceil(_BLOCK * evidence.used.sample_rate / link.sample_rate)
    if not good and antennas.shape[1] < block:
        return [f"The recording has only {antennas.shape[1]} samples, too few for a burst. Record for longer."]
    unheard = [k for k in range(bool(link.own_antennas), link.transmitters) if k not in reception.heard]
    failing = not good or lost > _LOSS_RATE * (good + lost)
    # With very few packets the sequence numbers show no loss, but the energy does.
    sparse = good and 3 * reception.burst_samples < antennas.shape[1] * len(link.senders)
    unexplained = sparse and 3 * reception.burst_samples < busy_samples(antennas, block)
    snr_db = _median_snr(reception.latest_good)
    marginal = sparse and good < _FEW and snr_db + 10 * math.log10(link.receive_antennas) < _MARGINAL_SNR_DB
    interference = interference_summary(evidence.interferers)
    if not (failing or unheard or unexplained or marginal):
        return interference

    levels = Levels(len(antennas), evidence.quantum)
    levels.add(antennas)
    findings = level_findings(levels.antennas(), evidence.quantum)
    level_db = max(antenna.level_db for antenna in levels.antennas())
    if level_db == -math.inf:
        return findings
    band = strongest_band(antennas)
    has_energy = band.height > 1.5 or busy_samples(antennas, block) > 0
    retries = Retries(evidence.used, evidence.tuner, band if has_energy else None)
    if cure := _cure(evidence, retries, has_energy, failing):
        return [cure, *findings]  # what the front end found may have been the mistuned signal itself
    findings = interference + findings
    if unheard and good:
        findings.append(
            f"Transmitter {', '.join(map(str, unheard))} was never heard. If it was on, check its number, its gain, "
            f"and that its offset is within max_frequency_offset = {link.max_frequency_offset:g}."
        )
    if failing and (reception.total("failed") or good):
        findings.append(_failures(evidence, retries.packets))
    elif failing and not has_energy:
        findings.append(
            f"No energy above the noise: the level stays at {round(level_db)} dBFS and the spectrum is flat. "
            "Check that the transmitters were on, and the frequency, antenna port and gain."
        )
    elif failing:
        findings.append(_foreign_signal(evidence, band))
    elif marginal:
        findings.append(f"The few packets have an SNR of about {round(snr_db)} dB, so others may have gone unseen.")
    elif unexplained and not link.own_antennas and not interference:
        findings.append("Most of the energy gave no packet. The spectrogram of --report shows what else is there.")
    return findings


def _cure(evidence: Evidence, retries: Retries, has_energy: bool, failing: bool) -> str | None:
    """Try the likeliest and cheapest causes first."""
    cure = retries.recorded_link(evidence.recorded_link) or (retries.mirrored() if failing else None)
    if cure or not has_energy:
        return cure
    if not failing:
        return retries.wider_search()
    if not evidence.used.link.front_end and (cure := retries.other_front_end()):
        return cure
    found_clearly = _median_snr(retries.packets) > _AMPLE_SNR_DB / 2
    return (
        (retries.other_payload() if found_clearly else None)
        or retries.off_centre()
        or retries.other_rate(link_bandwidth(evidence.used.link))
        or retries.wider_search()
        or (retries.other_front_end() if evidence.interferers else None)
        or (retries.other_payload() if not retries.packets else None)
    )


def _failures(evidence: Evidence, packets: list[Packet]) -> str:
    link, reception = evidence.used.link, evidence.reception
    failed, unseen = reception.total("failed"), reception.total("unseen")
    seen = [f"Bursts were found by their training or structure, but {failed} failed the CRC"] if failed else []
    seen += [f"{unseen} went unseen, by the sequence numbers"] if unseen else []
    snr_db = _median_snr([packet for packet in packets if not packet.crc_ok] or packets)
    text = "; ".join(seen) + ("." if math.isnan(snr_db) else f". The SNR is about {round(snr_db)} dB.")
    if evidence.counts.gaps:
        text += f" The recording has {evidence.counts.gaps} gaps, each of which loses the bursts that it touches."
    if evidence.interferers:
        return f"{text} {_against_interference(evidence)}"
    if snr_db >= _AMPLE_SNR_DB:
        return (
            f"{text} Check that both ends use one link file (modulation, fec, code_rate, packet_size), then look "
            "for distortion, or interference that the front end cannot remove, in the pictures of --report."
        )
    sturdier = ['fec = "ldpc"'] * (link.fec != "ldpc") + ["a lower code_rate"] * (link.code_rate not in ("1/2", "1/3"))
    sturdier += ["a simpler modulation"] * (link.modulation != "bpsk")
    return f"{text} Raise the transmit gain or bring the radios closer{''.join(f', or use {s}' for s in sturdier)}."


def _against_interference(evidence: Evidence) -> str:
    if any(each.kind == "jammer" for each in evidence.interferers):
        return (
            f"Each jammer that is nulled uses up one of the {evidence.used.link.receive_antennas} receive antennas. "
            "Add antennas, or use another frequency."
        )
    return "What is left of the interference may be the cause. Use another frequency, or raise the transmit gain."


def _foreign_signal(evidence: Evidence, band: Band) -> str:
    used, counts = evidence.used, evidence.counts
    centre = band.centre * used.sample_rate * (-1 if used.swap_iq else 1) + used.shift
    width, expected = band.width * used.sample_rate, link_bandwidth(used.link)
    text = f"There is energy, but no burst of this link ({counts.triggers} triggers, {counts.detections} detections)."
    wide = [each for each in evidence.interferers if each.bandwidth_hz]
    if band.height > 1.5 and any(abs(each.frequency_hz - centre) < width / 2 for each in wide):
        return (
            f"{text} The front end took the strongest signal, about {width / 1e3:.0f} kHz wide at "
            f"{round(centre / 1e3):+} kHz, for interference; this link's is {expected / 1e3:.0f} kHz wide at 0. "
            "If it is yours, check --sample-rate, --shift and the link file. If not, check the transmitters."
        )
    if band.height > 1.5:
        text += f" The signal is about {width / 1e3:.0f} kHz wide at {round(centre / 1e3):+} kHz; this link's is "
        text += f"{expected / 1e3:.0f} kHz wide at 0."
        if not 0.8 < width / expected < 1.25:
            return f"{text} Check the sample rate (--sample-rate), the link's symbol rate, --format and --interleaved."
        if abs(centre) > used.link.max_frequency_offset + expected / 20:
            return f"{text} That offset is beyond the search range: try --shift {-round(centre, -2):.0f}."
    return f"{text} Check that the transmitters used this link file, and that the files are of one capture."


def _median_snr(packets: Iterable[Packet]) -> float:
    """Return the median SNR of the packets' own senders in dB, or NaN."""
    snrs = [link.snr_db for p in packets for link in p.links if p.transmitter in (None, link.transmitter)]
    known = [snr for snr in snrs if math.isfinite(snr)]
    return float(np.median(known)) if known else math.nan
