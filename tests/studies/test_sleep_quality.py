from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import hypnobeat
from hypnobeat.beats.cleaning import Cleaning
from hypnobeat.beats.night_values import night_values
from hypnobeat.errors import MissingLabelsError
from hypnobeat.evaluation import scores
from hypnobeat.models.fusion_staging.inputs import Epochs
from hypnobeat.models.fusion_staging.model import FusionStager
from hypnobeat.models.fusion_staging.settings import feature_sets
from hypnobeat.models.fusion_staging.training import train_stager
from hypnobeat.models.sleep_quality import model
from hypnobeat.models.sleep_quality.features import architecture_in_bed
from hypnobeat.models.sleep_quality.settings import SCALES
from hypnobeat.models.svm import Svm
from hypnobeat.night import Beats, Night
from hypnobeat.schema import aasm_stages
from hypnobeat.simulator.cohort import simulate_nights
from hypnobeat.sleep.stages import stage_classes
from hypnobeat.store.cohort import Cohort
from hypnobeat.studies.fusion_staging.settings import FusionStagingSettings
from hypnobeat.studies.sleep_quality import published as paper, validation
from hypnobeat.studies.sleep_quality.settings import SleepQualitySettings, chosen_label
from support.commands import cli
from support.studies import study_result

HOURS = 1.25
SHORT_NIGHTS = SleepQualitySettings(min_hours=1)


def values_of(time, **attributes):
    return night_values("night", Night(Beats(time, "given")), attributes, Cleaning())


@pytest.fixture(scope="module")
def stager():
    """Any stager will do, and this one trains in a second."""
    settings, nights = FusionStagingSettings(max_svm_rows=300), []
    for record, night in simulate_nights(4, seed=9, hours=HOURS):
        values = night_values(record, night, {}, Cleaning())
        epochs = Epochs.of([own.compute(values) for own in feature_sets(settings)])
        nights.append((epochs, stage_classes(values["stage"], 4)))
    return train_stager(nights, list("abcd"), settings)


@pytest.fixture(scope="module")
def nights():
    return [night for _, night in simulate_nights(40, seed=2, hours=HOURS)]


@pytest.fixture
def study(workspace, cluster, stager, tmp_path):
    """Runs the study on a folder of beats without stages, with the given columns in its subjects.csv."""

    def run(times, columns, **settings):
        folder = tmp_path / "beats"
        folder.mkdir(exist_ok=True)
        records = [f"n{number:02d}" for number in range(len(times))]
        for record, time in zip(records, times, strict=True):
            np.savetxt(folder / f"{record}.beats.csv", time, "%.3f", header="time_s", comments="")
        pd.DataFrame({"record": records, **columns}).to_csv(folder / "subjects.csv", index=False)
        return study_result(
            workspace, cluster, "sleep-quality", folder, models={"staging": stager}, min_hours=1, **settings
        )

    return run


def test_the_published_counts_give_table_6():
    counts = np.array(paper.CONFUSION)
    found = [*np.diag(counts) / counts.sum(axis=1), scores.accuracy(counts), scores.macro_f1(counts)]
    assert found == pytest.approx([0.784, 0.789, 0.786, 0.771], abs=0.001)


def test_each_scale_has_its_own_limit_and_the_commonest_is_the_default():
    assert SCALES["questionnaire_score"].classes([0, 6, 7, 22, np.nan]).tolist() == [0, 0, 1, 1, -1]
    assert SCALES["psqi"].classes([5, 6, 99]).tolist() == [0, 1, -1]
    assert SCALES["rating_restful"].classes([0, 1, 2, 3, 5]).tolist() == [-1, 1, 1, 0, 0]
    cohort = pd.DataFrame(dict.fromkeys(SCALES, np.nan) | {"psqi": [3, np.nan], "rating_deep": [1, 2]})
    assert chosen_label(cohort, SleepQualitySettings()) == "rating_deep"
    assert chosen_label(cohort, SleepQualitySettings(label="psqi")) == "psqi"


def test_a_planted_effect_is_found_and_the_saved_model_applies_it(study, nights, workspace, tmp_path, monkeypatch):
    awake = np.array([(aasm_stages(night.stages) == 0).mean() for night in nights])
    poor = awake > np.median(awake)
    result = study([night.heart.time for night in nights], {"questionnaire_score": 3 + 6 * poor}, permutations=19)
    assert result.metrics["above_chance"] == 1
    assert result.metrics["accuracy_low"] > result.metrics["majority_accuracy"]

    result.model.save(tmp_path)
    monkeypatch.setattr(model, "model_class", lambda _name: FusionStager)
    loaded = model.QualityModel.load(tmp_path)
    assert loaded == result.model
    stored = Cohort.stored(workspace, "cohort").nights().records().values()
    assert [loaded.truth(night).item() for night in stored] == poor.tolist()
    unlabelled = [values_of(night.heart.time) for night in nights[:16]]
    predictions = [loaded.predict(night, [own.compute(night) for own in loaded.feature_sets]) for night in unlabelled]
    assert all(own.labels == own.probabilities.argmax() for own in predictions)
    assert np.mean([own.labels.item() for own in predictions] == poor[:16]) > 0.7
    assert loaded.truth(unlabelled[0]) == -1


def test_no_effect_is_found_where_there_is_none(study, nights):
    poor = np.random.default_rng(0).random(len(nights)) < 0.4
    result = study([night.heart.time for night in nights], {"psqi": 3 + 6 * poor}, permutations=19)
    assert result.metrics["above_chance"] == 0
    assert result.metrics["permutation_p"] > 0.05
    assert "are not shown to tell" in result.summary and "not shown to beat chance" in result.weaknesses[0]


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_nights_that_are_left_out_say_why(study, nights, tmp_path):
    times = [night.heart.time for night in nights[:11]]
    times[0], times[1] = np.arange(10.0), times[1][(times[1] < 600) | (times[1] > 2400)]
    times[2] = np.append(times[2], 24 * 3600)
    bed_times = [None] * 4 + [9000] + [None] * 6
    columns = {"questionnaire_score": [2, 9, 2, None, 2] + [2, 9] * 3, "bed_time": bed_times}
    headings = ["1b", "1c", "1d", *(f"2{letter}" for letter in "abcdefghijk"), "3a", "3b", "3c", "4"]
    (tmp_path / "beats").mkdir()
    (tmp_path / "beats" / "questionnaire.csv").write_text(f"record,{','.join(headings)}\nn03,23:00,,7:00{',1' * 15}\n")
    result = study(times, columns)
    reasons = ["under 1 h", "noise or missing", "too long for one night", "no answer to 1c", "none of the recording"]
    assert list(result.excluded) == [0, 1, 2, 3, 4]
    assert all(part in reason for part, reason in zip(reasons, result.excluded.values(), strict=True))

    night = values_of(times[0])
    prediction = result.model.predict(night, [own.compute(night) for own in result.model.feature_sets])
    assert (prediction.labels, prediction.summary) == (-1, {"not_judged": result.excluded[0]})
    with pytest.raises(MissingLabelsError, match=r"there are 5 and 1\. Nights left out: 5"):
        study(times, columns | {"questionnaire_score": [2, 9, 2, None, 2] + [2] * 5 + [9]})


def test_the_day_around_the_time_in_bed_changes_nothing(stager, nights):
    time = nights[0].heart.time
    day = np.cumsum(np.random.default_rng(0).uniform(0.55, 0.65, 4990))
    # One long pause on each side, so that no interval in bed depends on the day.
    alone = values_of(time)
    within = values_of(np.concatenate([day, 3030 + time, 7600 + day]), bed_time=3030, rise_time=3030 + HOURS * 3600)
    expected = architecture_in_bed(stager, SHORT_NIGHTS, alone, [own.compute(alone) for own in stager.feature_sets])
    assert architecture_in_bed(stager, SHORT_NIGHTS, within, ()) == pytest.approx(expected, nan_ok=True)


def test_no_subject_is_on_both_sides_of_an_outer_or_inner_split(monkeypatch):
    rng = np.random.default_rng(0)
    # Each subject has three equal nights, so equal rows give a subject away.
    x, poor = (np.repeat(own, 3, axis=0) for own in (rng.standard_normal((20, 16)), rng.random(20) < 0.4))
    seen, overlaps = {}, []
    fit, decision = Svm.fit, Svm.decision

    def spy_fit(z, *arguments):
        svm = fit(z, *arguments)
        seen[id(svm)] = set(map(tuple, z))
        return svm

    def spy_decision(svm, z):
        overlaps.append(seen[id(svm)] & set(map(tuple, z)))
        return decision(svm, z)

    monkeypatch.setattr(Svm, "fit", spy_fit)
    monkeypatch.setattr(Svm, "decision", spy_decision)
    sample = validation.RatedNights(x, poor, np.repeat(np.arange(20), 3).astype(str))
    validation.nested(SHORT_NIGHTS, sample)
    validation.by_papers_procedure(sample, 0)
    assert len(overlaps) == 5 * (3 * 4 + 1) + 1 and not any(overlaps)

    shuffled = sample.shuffled(rng).poor.reshape(20, 3)
    assert (shuffled == shuffled[:, :1]).all() and shuffled.sum() == poor.sum() and (shuffled.ravel() != poor).any()
    validation.nested(SHORT_NIGHTS, replace(sample, subjects=np.arange(60).astype(str)))
    assert any(overlaps)


def test_the_papers_own_stager_can_give_the_stages_and_its_mark_and_staleness_follow(
    workspace, simulated, nights, tmp_path
):
    (folder := tmp_path / "rated").mkdir()
    for number, night in enumerate(nights[:8]):
        np.savetxt(folder / f"n{number}.rr.csv", 1000 * np.diff(night.heart.time), "%.0f")
    pd.DataFrame({"record": [f"n{n}" for n in range(8)], "psqi": [2, 9] * 4}).to_csv(
        folder / "subjects.csv", index=False
    )
    hypnobeat.ingest("rated", folder)
    hypnobeat.ingest("sim", simulated)
    settings = {"stager": "fusion-staging", "min_hours": 1, "permutations": 0, "folds": 2}
    with pytest.raises(hypnobeat.HypnobeatError, match="hypnobeat study fusion-staging"):
        hypnobeat.run_study("sleep-quality", "rated", settings=settings)
    quick = {"folds": 2, "max_svm_rows": 200, "max_training_nights": 4}
    hypnobeat.run_study("fusion-staging", "sim", settings=quick)
    assert hypnobeat.run_study("sleep-quality", "rated", settings=settings).simulated
    assert len(hypnobeat.predict("sleep-quality", "rated")) == 8
    assert "trained on simulated nights" in cli("predict", "sleep-quality", "rated").err
    hypnobeat.run_study("fusion-staging", "sim", settings=quick | {"seed": 1})
    assert hypnobeat.load_result("sleep-quality", "rated").stale == "the model that it used has changed"
