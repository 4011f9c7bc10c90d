import numpy as np
import pandas as pd
import pytest

from hypnobeat.errors import MissingLabelsError
from hypnobeat.studies.sleep_onset import analysis as sleep_onset, validation
from hypnobeat.studies.sleep_onset.onsets import main_onset, nearest_onset
from support.studies import shuffle_stages, study_result


def verdicts(text):
    return np.array([{"s": 1, "w": 0, "?": -1}[letter] for letter in text])


def write_nights(folder, onsets_min=(20, 32, 44, 26, 38)):
    """80 min in which sleep shows as a wave, smaller with age, and the heart rate does not change."""
    folder.mkdir()
    rng, people = np.random.default_rng(0), []
    for night, onset in enumerate(onsets_min):
        mean = rng.uniform(800, 1100)
        beat = np.arange(round(4_800_000 / mean))
        wave = (70 - 8 * night) * np.sin(beat * np.pi / 2) + rng.normal(0, 3, beat.size)
        rr = mean + np.where(beat * mean >= onset * 60_000, wave, rng.normal(0, 10, beat.size))
        rr += np.repeat(rng.normal(0, 2, beat.size), 200)[: beat.size]
        pd.DataFrame({"rr_ms": rr.round()}).to_csv(folder / f"n{night}.rr.csv", index=False)
        people.append((f"n{night}", f"p{night}", 60 * onset, 4800, 20 + 10 * night, "male"))
    table = pd.DataFrame(people, columns=["record", "subject", "bed_time", "rise_time", "age", "sex"])
    table.to_csv(folder / "subjects.csv", index=False)
    return folder


@pytest.mark.parametrize(
    ("text", "nearest", "main"),
    [
        ("sssssw" + "w" * 9 + "sswsssssssw", 0, 18),
        ("wwsssswsssswww", np.nan, np.nan),
        ("ww?ss??sssww", 3, 3),
        ("sssssssswwsssss", 0, 0),
        ("????", np.nan, np.nan),
    ],
)
def test_an_onset_begins_five_segments_of_sleep(text, nearest, main):
    np.testing.assert_equal(nearest_onset(verdicts(text), 240), nearest * 120)
    np.testing.assert_equal(main_onset(verdicts(text)), main * 120)


def test_shapelets_find_what_the_heart_rate_cannot(workspace, cluster, tmp_path):
    metrics = study_result(workspace, cluster, "sleep-onset", write_nights(tmp_path / "n")).metrics
    assert metrics["own_night_balanced_accuracy"] > 0.98 and metrics["own_night_onset_error_min"] == 0
    assert metrics["balanced_accuracy"] > 0.85 and metrics["onset_error_min"] <= 2
    assert metrics["heart_rate_balanced_accuracy"] < 0.65
    # Against the median of the other four, the five onsets are off by 15, 0, 15, 9 and 9 min.
    assert metrics["clock_onset_error_min"] == 9
    assert metrics["separation_age_r_male"] < -0.9


def test_a_subjects_own_labels_do_not_reach_its_held_out_verdicts(workspace, cluster, tmp_path, monkeypatch):
    folder, runs, real = write_nights(tmp_path / "n"), [], sleep_onset.run_methods
    monkeypatch.setattr(sleep_onset, "run_methods", lambda *given: runs.append(real(*given)) or runs[-1])
    table = pd.read_csv(folder / "subjects.csv").replace({"subject": {"p1": "p0"}})
    for times in ([1200, 4800], [600, 2400]):
        table.loc[:1, ["bed_time", "rise_time"]] = times
        table.to_csv(folder / "subjects.csv", index=False)
        study_result(workspace, cluster, "sleep-onset", folder)
    first, second = runs
    assert (first["own_night_"].verdicts[0] != second["own_night_"].verdicts[0]).any()
    for name in ("", "heart_rate_"):
        np.testing.assert_equal(first[name].verdicts[:2], second[name].verdicts[:2])
        np.testing.assert_equal(first[name].onsets[:2], second[name].onsets[:2])


def test_shuffled_stages_flatter_the_papers_procedure_alone(workspace, cluster, tmp_path):
    folder = write_nights(tmp_path / "n")
    for night in range(5):
        (folder / f"n{night}.hypnogram.csv").write_text("stage\n" + "W\n" * 70 + "N2\n" * 90)
    shuffle_stages(folder, np.random.default_rng(0))
    metrics = study_result(workspace, cluster, "sleep-onset", folder).metrics
    assert metrics["own_night_balanced_accuracy"] > 0.7
    assert abs(metrics["balanced_accuracy"] - 0.5) < 0.1


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_nights_without_both_classes_are_left_out_and_an_onset_may_be_unknown(workspace, cluster, tmp_path):
    folder = write_nights(tmp_path / "n", (20, 30, 0))
    (folder / "short.rr.csv").write_text("rr_ms\n" + "900\n" * 10)
    (folder / "short.hypnogram.csv").write_text("stage\nW\n")
    for night in range(2):
        (folder / f"n{night}.hypnogram.csv").write_text("stage\n" + "N2\n" * 40 + "?\n" * 20 + "W\n" * 80)
    result = study_result(workspace, cluster, "sleep-onset", folder)
    assert list(result.excluded) == [2, 3]
    assert np.isnan(result.metrics["onset_error_min"]) and "No recording includes its onset" in result.summary
    (folder / "n0.hypnogram.csv").write_text("stage\n" + "W\n" * 160)
    with pytest.raises(MissingLabelsError, match="both asleep and awake"):
        study_result(workspace, cluster, "sleep-onset", folder)


def test_nights_outside_the_fitted_sample_are_scored_on_the_workers(workspace, cluster, tmp_path, monkeypatch):
    monkeypatch.setattr(validation, "MOST_NIGHTS_FITTED", 3)
    result = study_result(workspace, cluster, "sleep-onset", write_nights(tmp_path / "n"))
    assert result.metrics["balanced_accuracy"] > 0.8 and not result.excluded
