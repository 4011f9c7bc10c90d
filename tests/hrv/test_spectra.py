"""Band powers of nights with holes, and in other bands."""

import numpy as np
import pandas as pd
import pytest

import hypnobeat
from hypnobeat.api.night import as_values
from hypnobeat.features.window_features import WindowFeatures
from hypnobeat.hrv import holes
from hypnobeat.hrv.night import NightHrv
from hypnobeat.hrv.windows import Windows
from hypnobeat.readers.formats import wfdb_files
from hypnobeat.schema import Flag
from hypnobeat.settings import digest
from hypnobeat.simulator.physiology import simulate_night
from hypnobeat.steps import hrv as hrv_step
from support.commands import cli

POWERS = ["lf", "hf", "lomb_lf", "lomb_hf"]


def waves(seconds, **hz_by_ms):
    time = [0.0]
    while time[-1] < seconds:
        swing = sum(int(ms[2:]) * np.sin(2 * np.pi * hz * time[-1]) for ms, hz in hz_by_ms.items())
        time.append(time[-1] + 0.5 + swing / 1000)
    return np.array(time)


def measure(night):
    return hypnobeat.night_hrv(night, features=POWERS).iloc[0]


@pytest.fixture(params=["simulated", "slp41", "slp61"])
def time(request):
    if request.param == "simulated":
        return simulate_night(np.random.default_rng(2), hours=5).heart.time
    return wfdb_files.read_beats(request.getfixturevalue("real_data") / "slpdb" / f"{request.param}.ecg", 250).time


def test_short_holes_and_rejected_pairs_leave_the_power_as_it_is(time):
    intact, holed = measure(time), measure(time[time % 33 >= 7])
    assert holed[POWERS].tolist() == pytest.approx(intact[POWERS].tolist(), rel=0.1)
    assert holed.coverage / intact.coverage == pytest.approx(25 / 33, abs=0.02)
    night = as_values(time)
    flag = np.where(np.arange(time.size) % 20 < 2, Flag.MARKED_ABNORMAL, night["rr_flag"])
    ectopic = pd.DataFrame(NightHrv(night | {"rr_flag": flag}, POWERS).whole()).iloc[0]
    assert ectopic[POWERS].tolist() == pytest.approx(intact[POWERS].tolist(), rel=0.1)


def test_a_missed_beat_between_rejected_ones_adds_no_power():
    time = waves(300, ms10=0.25)
    time = np.delete(time, [*range(290, 299), 300, *range(302, 311)])
    rr = np.diff(time, prepend=np.nan) * 1000
    values = WindowFeatures().of_intervals(time, rr, np.where(rr < 2000, 0, 1).astype(np.int8), 10)
    assert values["hf"][5] == pytest.approx(10**2 / 2, rel=0.1)


def test_a_night_of_fragments_has_no_spectrum():
    time = np.arange(900.0)
    flag = (np.arange(900) % 3 == 0).astype(np.int8)
    values = WindowFeatures(features=("mrr", *POWERS)).of_intervals(time, np.full(900, 1000.0), flag, 30)
    assert values["mrr"][15] == 1000 and np.isnan([values[name] for name in POWERS]).all()


def test_long_holes_withhold_the_periodogram_alone(time):
    holed = time[time % 200 >= 60]
    night = measure(holed)
    assert night[["lf", "hf"]].isna().all() and night[["lomb_lf", "lomb_hf"]].notna().all()
    assert night.windows > 40 and night.spectral_windows <= 1
    windows = hypnobeat.epoch_features(holed, ["hf", "hf_peak", "rmssd"]).isel(epoch=slice(10, -10))
    # Only a window with its holes at its edges keeps its values.
    assert windows.hf.isnull().mean() > 0.85 and (windows.hf_peak.isnull() == windows.hf.isnull()).all()
    assert windows.rmssd.notnull().mean() > 0.8


def test_a_window_without_holes_is_as_it_was():
    time = waves(1500, ms20=0.1, ms10=0.25)
    intact, holed = (hypnobeat.epoch_features(beats, POWERS) for beats in (time, time[(time < 900) | (time > 910)]))
    assert (intact.hf != holed.hf)[28:32].all()
    np.testing.assert_allclose(holed.to_array()[:, :25], intact.to_array()[:, :25], rtol=1e-9)


def test_a_draw_is_the_least_squares_solution():
    rng = np.random.default_rng(0)
    taps, unknown = np.append(1, rng.normal(0, 0.2, holes.ORDER)), np.array([12, 13, 14, 20, 30, 31])
    deviations, innovations = rng.normal(size=40), rng.normal(size=40 - holes.ORDER)
    deviations[unknown] = 0
    errors = np.array([np.convolve(unit, taps, "valid") for unit in np.eye(40)]).T
    expected = np.linalg.lstsq(errors[:, unknown], innovations - errors @ deviations)[0]
    values = 900 + deviations
    values[unknown] = np.nan
    holes._draw(values, np.array([12]), np.array([32]), np.array([900.0]), taps[None], innovations[None])
    np.testing.assert_allclose(values[unknown] - 900, expected)


def test_a_constant_rhythm_with_holes_has_no_power():
    time = np.arange(0, 900, 0.75)
    # A night's HRV leaves such a rhythm out, so the windows' own features are asked.
    middle = hypnobeat.epoch_features(time[time % 33 >= 7], POWERS).isel(epoch=15)
    assert [middle[name].item() for name in POWERS] == [0, 0, 0, 0]


def test_a_childs_breathing_is_found_in_a_wider_band():
    time = waves(900, ms10=0.1, ms8=0.5)
    standard = hypnobeat.night_hrv(time)
    wide = hypnobeat.night_hrv(time, bands={"hf": (0.24, 0.8)})
    assert standard.hf[0] < 1 and wide.attrs["bands"]["hf"] == (0.24, 0.8)
    assert wide.loc[0, POWERS].tolist() == pytest.approx([10**2 / 2, 8**2 / 2] * 2, rel=0.05)
    windows = hypnobeat.epoch_features(time, ["hf_peak", "hf"], bands={"hf": (0.24, 0.8)})
    assert float(windows.hf_peak[15]) == pytest.approx(0.5, abs=0.005) and "0.24 to 0.8 Hz" in windows.hf.long_name


@pytest.mark.parametrize(
    ("bands", "problem"),
    [({"hf": (0.1, 0.4)}, "overlap"), ({"hf": (0.4, 0.15)}, "lower edge"), ({"uhf": (1, 2)}, "uhf")],
)
def test_impossible_bands_are_refused(bands, problem):
    with pytest.raises(ValueError, match=problem):
        hypnobeat.night_hrv(np.arange(600.0), bands=bands)


def test_commands_store_other_bands_beside_the_standard_ones(workspace, simulated, tmp_path):
    cli("ingest", "lab", simulated)
    standard = hypnobeat.cohort_hrv("lab")
    cli("hrv", "lab", "--band", "hf=0.15-0.2", "--out", tmp_path / "narrow.csv")
    narrow = pd.read_csv(tmp_path / "narrow.csv")
    assert (narrow.hf < standard.hf).all() and narrow.bands.str.endswith("HF 0.15-0.2 Hz").all()
    np.testing.assert_allclose(narrow[["lf", "coverage"]], standard[["lf", "coverage"]], rtol=1e-5)
    assert cli("hrv", "lab", "--json").json["skipped"] == 6
    cli("features", "lab", "--window", 120, "--features", "hf", "--band", "hf=0.15-0.2")
    assert "0.15 to 0.2 Hz" in hypnobeat.open_cohort("lab", window=120).hf.long_name


def test_the_papers_features_keep_the_line_and_the_identity_that_releases_stored():
    published = WindowFeatures(windows=Windows(join=True))
    assert (published.key, digest(published.provenance)) == ("window-270s-40ef8308", "d54db78c10892640")
    time = waves(900, ms10=0.25)
    time = time[time % 33 >= 7]
    rr = np.diff(time, prepend=np.nan) * 1000
    intervals = time, rr, np.where(rr < 2000, 0, 1).astype(np.int8), 30
    for windows in (Windows(join=True), Windows(fill_holes=False)):
        assert WindowFeatures(windows=windows).of_intervals(*intervals)["hf"][15] < 0.85 * 10**2 / 2
    assert WindowFeatures().of_intervals(*intervals)["hf"][15] == pytest.approx(10**2 / 2, rel=0.1)


def test_values_of_an_earlier_method_are_shown_with_a_warning_until_they_are_redone(workspace, simulated, monkeypatch):
    cli("ingest", "lab", simulated)
    cli("features", "lab")
    cli("hrv", "lab")
    monkeypatch.setattr(holes, "VERSION", holes.VERSION + 1)
    with pytest.warns(UserWarning, match="earlier release"):
        assert hypnobeat.open_cohort("lab").hf.notnull().any("epoch").all()
    with pytest.warns(UserWarning, match="earlier release"):
        assert len(hrv_step.hrv_frame(hrv_step.Cohort.stored(workspace, "lab"), None, ["hf"])) == 6
    assert cli("features", "lab", "--json").json["done"] == cli("hrv", "lab", "--json").json["done"] == 6
