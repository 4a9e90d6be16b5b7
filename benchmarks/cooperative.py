"""The collector against a bank of in-tree correlators, on the same samples in the same run."""

import tempfile
from pathlib import Path

from baseline import correlator_bank_rate
from gnuradio.mimoblind.speed import half_busy_traffic, record, time_replay

from mimoblind import cooperative
from mimoblind.studies.trials import score

CASES = [("2x2", 2, 8.0, ()), ("2x2 idle", 2, 8.0, (0, 1)), ("4x4", 4, 4.0, ())]  # name, size, seconds, silent


def main() -> None:
    print(f"{'case':10}{'MS/s':>7}{'baseline':>10}{'ratio':>7}{'lost':>8}")
    for name, size, seconds, silent in CASES:
        link = cooperative.Link(transmitters=size, receive_antennas=size)
        traffic = half_busy_traffic(link, seconds, snr=12, combined=True, silent=silent)
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "traffic.sigmf-data")
            record(traffic, path)
            rounds = [(time_replay(link, path), correlator_bank_rate(link, path)) for _ in range(3)]
        ours, baseline = max(replay[0] for replay, _ in rounds), max(rate for _, rate in rounds)
        lost = "" if silent else f"{score(traffic, rounds[0][0][2]).loss_rate:.2%}"
        print(f"{name:10}{ours / 1e6:7.2f}{baseline / 1e6:10.2f}{ours / baseline:7.1f}{lost:>8}")


if __name__ == "__main__":
    main()
