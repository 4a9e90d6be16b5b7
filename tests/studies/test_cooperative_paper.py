import csv
from itertools import groupby

import numpy as np
import pytest

from support import mimoblind


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("figures")
    mimoblind("reproduce", "cooperative", "-o", folder, "--quick", "-j", 1)
    return folder


def curves(path):
    """Return each curve's (x, value, low, high) by its label."""
    rows = list(csv.reader(path.read_text().splitlines()))[1:]
    return {label: np.array([row[2:] for row in group], float).T for label, group in groupby(rows, lambda row: row[0])}


def test_every_figure_comes_in_three_forms_and_is_not_overwritten(folder):
    assert sorted(path.suffix for path in folder.iterdir()) == [".csv"] * 3 + [".pdf"] * 3 + [".png"] * 3
    assert "--force" in mimoblind("reproduce", "cooperative", "-o", folder, status=2).stderr


@pytest.mark.parametrize("analysis", ["hybrid", "counted"])
def test_known_channels_lie_on_their_closed_forms_and_g4_gains_what_the_paper_says(analysis, folder):
    found = curves(folder / f"cooperative_symbol_error_{analysis}.csv")
    needed = {}
    for code in ("Alamouti 2x4", "G4 4x4"):
        _, value, low, high = found[f"{code}, known channel"]
        theory = found[f"{code}, closed form"][1]
        assert np.all((np.abs(value - theory) < high - low + 0.05 * theory)[theory > 1e-5])
        snr, rate = found[f"{code}, gsic"][:2]
        needed[code] = np.interp(4, -np.log10(rate + 1e-12), snr)
    assert needed["Alamouti 2x4"] - needed["G4 4x4"] == pytest.approx(4.5, abs=0.7)


@pytest.mark.parametrize("code", ["Alamouti 2x4", "G4 4x4"])
def test_our_demodulator_is_within_a_decibel_and_a_half_of_the_closed_form(code, folder):
    found = curves(folder / "cooperative_symbol_error_counted.csv")
    snr, _, low, high = found[f"{code}, our demodulator"][:, 1:4]
    theory = found[f"{code}, closed form"][:2]
    assert np.all((high > np.interp(snr, *theory)) & (low < np.exp(np.interp(snr - 1.5, theory[0], np.log(theory[1])))))


def test_no_estimator_beats_the_bound(folder):
    found = curves(folder / "cooperative_offset_error.csv")
    bound = found.pop("Cramer-Rao bound")
    assert all(np.all(curve[3] > bound[2]) for curve in found.values())
