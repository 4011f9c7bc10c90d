"""One night with the built-in models. Simulated nights show that the parts join; the cards hold the accuracy."""

import shutil
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import sync_playwright

import hypnobeat
from hypnobeat.models.builtin import BUILTIN_MODELS, builtin_card, builtin_folder
from hypnobeat.simulator.cohort import write_folder
from hypnobeat.simulator.physiology import simulate_night
from support.commands import cli
from support.recordings import write_lines

NIGHT = simulate_night(np.random.default_rng(1), hours=7)
BEATS = NIGHT.heart.time.round(3)


def day(hours, seed):
    """Intervals in s of someone who is up and about."""
    rng, count = np.random.default_rng(seed), round(hours * 3600 / 0.65)
    return 0.65 * np.exp(np.repeat(rng.normal(0, 0.08, count // 200 + 1), 200)[:count] + rng.normal(0, 0.01, count))


def as_a_watch(beats):
    seconds = np.arange(0, beats[-1], 5)
    return seconds, np.interp(seconds, beats[1:], np.convolve(60 / np.diff(beats), np.ones(7) / 7, "same")).round()


@pytest.fixture
def beat_file(tmp_path):
    return write_lines(tmp_path / "night.beats.csv", "time_s", *BEATS)


def test_the_built_in_models_are_small_and_blind_to_the_official_test_set():
    assert sum(path.stat().st_size for name in BUILTIN_MODELS for path in builtin_folder(name).iterdir()) < 3e6
    assert not any(builtin_card(name)["simulated"] for name in BUILTIN_MODELS)
    training = next(own for own in builtin_card("apnea-minutes")["exhibits"] if own["title"] == "Training data")
    assert ["apnea-ecg", "35"] in [row[:2] for row in training["rows"]]


def test_every_form_of_a_night_gives_the_same_stages(beat_file):
    forms = (BEATS, hypnobeat.make_night(beat_times=BEATS), hypnobeat.read_night(beat_file))
    first, *others = map(hypnobeat.stage_sleep, forms)
    assert all(first.prediction.equals(other.prediction) for other in others)
    np.testing.assert_allclose(sum(first[f"p_{name}"] for name in ("W", "LIGHT", "DEEP", "REM")), 1, atol=1e-5)
    assert hypnobeat.sleep_architecture(first)["total_sleep_time"].item() == (first.prediction != "W").sum() / 2
    assert hypnobeat.plot_night(first)._repr_png_().startswith(b"\x89PNG")


def test_analyze_writes_what_the_functions_give_and_loads_no_platform(beat_file, tmp_path):
    script = "import sys, atexit; atexit.register(lambda: print(*sys.modules)); from hypnobeat.cli import main; main()"
    command = [sys.executable, "-c", script, "analyze", beat_file, "--out", "out"]
    loaded = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True).stdout.split()
    assert "numpy" in loaded and not {"dask", "zarr", "mlflow", "prefect", "hypnobeat.studies"} & set(loaded)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["night.beats.csv", "out"]
    epochs, minutes, nights = (
        pd.read_csv(tmp_path / "out" / f"{name}.csv") for name in ("epochs", "minutes", "nights")
    )
    assert epochs.prediction.tolist() == hypnobeat.stage_sleep(BEATS).prediction.values.tolist()
    apnea = hypnobeat.detect_apnea(BEATS)
    assert minutes.prediction.tolist() == apnea.prediction.values.tolist()
    assert nights.estimated_ahi.item() == pytest.approx(float(apnea.estimated_ahi), rel=1e-5)
    assert nights.estimated_ahi_low.item() <= nights.estimated_ahi.item() < nights.estimated_ahi_high.item()


def test_heart_rate_is_staged_and_gives_no_beats_variability_or_apnea(workspace, tmp_path):
    rows = (f"{t},{bpm}" for t, bpm in zip(*as_a_watch(BEATS), strict=True))
    path = write_lines(tmp_path / "watch" / "night.hr.csv", "time_s,hr_bpm", *rows)
    night = hypnobeat.read_night(path)
    assert night.n_beats == 0 and (hypnobeat.stage_sleep(night).prediction != "").all()
    assert (hypnobeat.detect_apnea(night).prediction == -1).all()
    hrv = hypnobeat.night_hrv(night).iloc[0]
    assert hrv["hr"] == pytest.approx(60 / np.diff(BEATS).mean(), rel=0.03) and hrv[["rmssd", "lf"]].isna().all()
    hypnobeat.ingest("lab", path.parent)
    assert (
        hypnobeat.predict("staging", "lab").prediction.tolist()
        == hypnobeat.stage_sleep(night).prediction.values.tolist()
    )
    assert cli("report", "lab").status == 0


def test_each_night_of_two_days_is_staged_alone_and_the_rest_is_wake(tmp_path):
    parts = [day(6, 0), np.diff(BEATS), day(17, 1), np.diff(BEATS), day(5, 2)]
    edges = np.cumsum([part.sum() for part in parts])
    path = write_lines(tmp_path / "days.rr.csv", "rr_ms", *np.rint(1000 * np.concatenate(parts)))
    nights = cli("analyze", path, "--out", tmp_path / "out", "--json").json["nights"]
    np.testing.assert_allclose([night[end] for night in nights for end in ("start_s", "end_s")], edges[:4], atol=3600)
    epochs = pd.read_csv(tmp_path / "out" / "epochs.csv")
    assert set(epochs.prediction[epochs.period == 0]) == {"W"}
    (given,) = cli("analyze", path, "--out", tmp_path / "out", "--start", "6h", "--end", "12h", "--json").json["nights"]
    assert (given["start_s"], given["time_in_bed"]) == (6 * 3600, 360)


@pytest.mark.parametrize(
    ("beats", "reason"),
    [
        (BEATS[:600], "short"),
        (BEATS[BEATS % 3600 < 400], "broken"),
        (np.cumsum(np.random.default_rng(0).uniform(0.45, 1.1, 30_000)), "irregular"),
    ],
)
def test_what_cannot_be_judged_is_not_guessed(tmp_path, beats, reason):
    ran = cli("analyze", write_lines(tmp_path / "night.beats.csv", "time_s", *beats), "--out", tmp_path / "out")
    assert ran.status == 1 and reason in ran.out.partition("Not judged")[2].splitlines()[0]
    assert pd.read_csv(tmp_path / "out" / "epochs.csv").prediction.isna().all()


def test_the_page_fits_a_phone_and_keeps_names_as_text(tmp_path):
    if not (browser := shutil.which("chromium") or shutil.which("google-chrome")):
        pytest.skip("needs Chromium on the PATH")
    write_folder(tmp_path / "in", nights=1, hours=5)
    path = (tmp_path / "in" / "sim0001.beats.csv").rename(tmp_path / "<b>a&amp;.csv")
    assert cli("analyze", path, "--hypnogram", tmp_path / "in" / "sim0001.hypnogram.csv", "--out", tmp_path).status == 0
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=browser).new_page(
            viewport={"width": 375, "height": 700}, offline=True
        )
        page.goto((tmp_path / "report.html").as_uri())
        assert page.inner_text("h1") == path.name and "Cohen's kappa is" in page.inner_text("main")
        assert page.evaluate("document.documentElement.scrollWidth") == 375


def test_a_simulated_champion_never_stages_real_nights(workspace, simulated, beat_file, tmp_path):
    hypnobeat.ingest("sim", simulated)
    hypnobeat.run_study("staging", "sim", settings={"folds": 2, "networks": 2, "steps": 10, "robustness_nights": 0})
    write_lines(tmp_path / "real" / "night.rr.csv", "rr_ms", *np.rint(1000 * np.diff(BEATS)))
    hypnobeat.ingest("real", tmp_path / "real")
    assert "learnt from simulated nights and these are real" in cli("predict", "staging", "real").err
    versions = [hypnobeat.predict("staging", "sim", builtin=builtin).attrs["version"] for builtin in (False, True)]
    assert versions == ["1", "built-in"]


@pytest.mark.parametrize("cohort", ["slpdb", "sleep-accel"])
def test_the_shipped_stager_still_fits_its_inputs(workspace, real_data, cohort):
    """It learnt from these nights, so this guards against drift between features and weights, and is no accuracy."""
    hypnobeat.ingest(cohort, real_data / cohort)
    hypnobeat.predict("staging", cohort)
    epochs = hypnobeat.to_frame(hypnobeat.open_cohort(cohort), ["stage", "staging_prediction"])
    scored = epochs.stage.astype(str).map({"W": "W", "N1": "LIGHT", "N2": "LIGHT", "N3": "DEEP", "REM": "REM"})
    assert (scored == epochs.staging_prediction.astype(str))[scored.notna()].mean() > 0.7
