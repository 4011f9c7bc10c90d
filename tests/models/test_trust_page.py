"""docs/trust.md is written by hand, so new training must not leave its figures behind."""

from pathlib import Path

from hypnobeat.beats.heart_rate import Signal
from hypnobeat.models.builtin import builtin_card
from hypnobeat.models.expectations import Expectations

PAGE = (Path(__file__).parents[2] / "docs" / "trust.md").read_text(encoding="utf-8")


def percent(share):
    return f"{100 * share:.0f} %"


def test_it_gives_the_stagers_scores_on_left_out_cohorts():
    expected = Expectations.builtin()
    for own in expected.staging.values():
        assert f"| {own.nights} | {own.kappa:.2f} | {percent(own.accuracy)} |" in PAGE
    for total in expected.staging[Signal.BEATS].totals.values():
        assert (f"| {total.error:.0f} | {total.constant_error:.0f} |" in PAGE) == total.is_told
    for signal in (Signal.BEATS, Signal.SECONDS):
        own = expected.periods[signal]
        assert f"| {percent(own.accuracy)} | {percent(own.constant_accuracy)} | {own.end_error:.0f} |" in PAGE


def test_it_gives_the_detectors_scores_on_left_out_cohorts():
    (table,) = [own for own in builtin_card("apnea-minutes")["exhibits"] if own["title"] == "Apnea in each minute"]
    rows = [dict(zip(table["headings"], row, strict=True)) for row in table["rows"]]
    left_out = [row for row in rows if row["Detector"] == "never saw the cohort"]
    assert len(left_out) == 4
    for row in left_out:
        shares = [row[name].partition("%")[0] for name in ("Accuracy", "Majority class", "Sensitivity")]
        assert "| {} % | {} % | {} % |".format(*shares) in PAGE
