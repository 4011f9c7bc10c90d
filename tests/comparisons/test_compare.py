import numpy as np
import pandas as pd
import pytest
from scipy import stats

import hypnobeat
from hypnobeat.results.saved import results_of
from hypnobeat.steps import compare as step
from support.commands import cli
from support.recordings import write_lines


@pytest.fixture
def cohort(workspace, tmp_path):
    """RMSSD falls with age, and the `old` are older. The `treated` have a fast heart in REM. One fibrillates."""
    rng, folder, rows = np.random.default_rng(0), tmp_path / "nights", ["record,age,band,arm"]
    for number in range(25):
        age, treated = 30 + 1.5 * number + rng.normal(0, 5), number % 2
        mean = rng.normal(1000, 15) - np.repeat([0, 90 * treated], [650, 750])
        swing = (60 - 0.6 * age + rng.normal(0, 1.5)) * np.sin(np.arange(1400) * 1.5) + rng.normal(0, 3, 1400)
        write_lines(folder / f"n{number}.rr.csv", *np.rint(mean + swing if number else rng.uniform(500, 1300, 1400)))
        write_lines(folder / f"n{number}.hypnogram.csv", *["N2"] * 20, *["REM"] * 20)
        rows.append(f"n{number},{age:.0f},{'old' if number > 12 else 'young'},{'=treated' if treated else 'control'}")
    write_lines(folder / "subjects.csv", *rows)
    hypnobeat.ingest("lab", folder)


def test_a_planted_effect_is_found_and_confounding_is_lost(cohort, tmp_path):
    ran = cli(
        "compare", "lab", "--by", "arm", "--features", "hr,rmssd", "--adjust", "age", "--out", tmp_path / "out.csv"
    )
    table = pd.read_csv(tmp_path / "out.csv")
    found = table[table["significant"] & (table["stage"] != "ALL")]
    assert found[["feature", "stage", "term", "subjects"]].values.tolist() == [
        ["hr", "REM", "'=treated vs control", 24]
    ]
    assert found["estimate"].item() == pytest.approx(60_000 / 910 - 60, abs=1.2)
    assert "its rhythm is irregular: 1" in ran.out + ran.err
    tested_rows = table.dropna(subset="p")
    np.testing.assert_allclose(tested_rows["q"], stats.false_discovery_control(tested_rows["p"]))

    crude, adjusted = (hypnobeat.compare("lab", by="band", features="rmssd", adjust=own) for own in ([], ["age"]))
    assert crude["significant"].sum() == 3 and not adjusted["significant"].any()
    slope = hypnobeat.compare("lab", by="age", features="rmssd").iloc[0]
    assert slope["estimate"] == pytest.approx(-0.6 * np.sqrt(2) * np.sin(0.75), rel=0.15)
    with pytest.raises(hypnobeat.HypnobeatError, match="Did you mean 'band'"):
        hypnobeat.compare("lab", by="bands")


def write_visit(folder, rates, rows, heading="record,subject,group"):
    """A steady heart of each rate, scored as light sleep."""
    rng = np.random.default_rng(len(folder.name))
    for rate, row in zip(rates, rows, strict=True):
        record = row.split(",")[0]
        write_lines(folder / f"{record}.rr.csv", *np.rint(rng.normal(60_000 / rate, 15, 11 * int(rate))))
        write_lines(folder / f"{record}.hypnogram.csv", *["N2"] * 21)
    write_lines(folder / "subjects.csv", heading, *rows)
    hypnobeat.ingest(folder.name, folder)


def test_two_visits_are_paired_unless_they_are_kept_apart(workspace, tmp_path):
    rates, rows = np.arange(50, 86, 6), [f"n{number},p{number},a" for number in range(6)]
    write_visit(tmp_path / "before", rates, rows)
    write_visit(tmp_path / "later", rates[:5] + 4, rows[:5])
    ran = cli("compare", "before", "later", "--by", "cohort", "--features", "hr", "--out", tmp_path / "out.csv")
    row = pd.read_csv(tmp_path / "out.csv").iloc[0]
    assert (row["estimate"], row["subjects"], row["n_group"]) == (pytest.approx(4, abs=0.2), 6, 5)
    assert "joined as one person: p0, p1" in ran.err and "before (reference): n = 6" in ran.err
    assert "11 nights of 6 subjects. Effects are estimated within subjects" in ran.out
    apart = hypnobeat.compare("before", "later", by="cohort", features="hr", same_names="separate").iloc[0]
    assert (apart["estimate"], apart["subjects"]) == (pytest.approx(1, abs=0.2), 11)
    assert hypnobeat.load_result("compare", "before", "later").stale == ""

    both = hypnobeat.open_cohort("before", "later")
    both["one"] = both["stage"] * 0 + 1.0
    counts = [hypnobeat.stage_summary(both, "one", same_names=rule)["subjects"].max() for rule in ("auto", "separate")]
    assert counts == [6, 11]


def test_a_comparison_rests_on_one_state_of_the_store(workspace, tmp_path, monkeypatch):
    rates, update, compute = [60, 61, 62, 70, 71, 72], step.update_hrv, step.effects

    def label(groups):
        rows = [f"n{number},p{number},{group}" for number, group in enumerate(groups)]
        write_visit(tmp_path / "lab", rates, rows, "record,subject,Dose (mg)")

    def after_an_ingest(work, groups):
        def interrupted(*arguments):
            label(groups)
            return work(*arguments)

        return interrupted

    label("555000")
    monkeypatch.setattr(step, "update_hrv", after_an_ingest(update, "000555"))
    assert hypnobeat.compare("lab", by="Dose (mg)", features="hr")["estimate"][0] == pytest.approx(10, abs=0.2)
    assert hypnobeat.load_result("compare", "lab").stale == ""

    monkeypatch.setattr(step, "effects", after_an_ingest(compute, "555000"))
    hypnobeat.compare("lab", by="Dose (mg)", features="mrr", bands={"hf": (0.15, 0.5)})
    assert hypnobeat.load_result("compare", "lab").stale == "its nights have changed"
    assert len(results_of(workspace.results, "lab")) == 2


def test_architecture_is_compared_and_a_doubted_night_is_left_out(workspace, tmp_path, monkeypatch):
    folder, rows = tmp_path / "lab", ["record,group"]
    for number, rem_epochs in enumerate([2, 4, 6, 10, 12, 14, 20]):
        write_lines(folder / f"n{number}.rr.csv", *np.rint(np.random.default_rng(number).normal(1000, 15, 660)))
        write_lines(folder / f"n{number}.hypnogram.csv", *["N2"] * (21 - rem_epochs), *["REM"] * rem_epochs)
        rows.append(f"n{number},{'control' if number < 3 else 'drug'}")
    write_lines(folder / "subjects.csv", *rows)
    hypnobeat.ingest("lab", folder)
    totals = step.night_totals
    monkeypatch.setattr(step, "night_totals", lambda cohort: totals(cohort).assign(doubt=[""] * 6 + ["it is short"]))

    with pytest.warns(UserWarning, match="left out.*1 of 7.*n6: it is short"):
        table = hypnobeat.compare("lab", by="group", features="architecture")
    row = table.set_index("feature").loc["rem_time"]
    assert row[["stage", "unit", "estimate", "n_group"]].tolist() == ["ALL", "min", pytest.approx(4), 3]
    assert "it is in doubt: 1" in table.attrs["summary"]
    with pytest.warns(UserWarning, match="used as you asked"):
        kept = hypnobeat.compare("lab", by="group", features="rem_time", keep_doubtful=True)
    assert kept["estimate"].item() == pytest.approx(5)

    lab = hypnobeat.open_cohort("lab")
    lab = lab.assign(staging_prediction=lab["stage"], one=lab["stage"] * 0 + 1.0)
    lab["staging_doubt"] = lab["record"].where(lab["record"] == "n6", "")
    with pytest.warns(UserWarning, match="doubt.*n6"):
        assert hypnobeat.stage_summary(lab, "one", stage="staging_prediction")["subjects"].max() == 6
