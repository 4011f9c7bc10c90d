"""The paper's steps 2 and 3: SampEn by stage, and its drop between neighbouring segments of different stages."""

import numpy as np
import pandas as pd

from hypnobeat.evaluation.scores import p_text
from hypnobeat.evaluation.tables import mean_and_sd
from hypnobeat.results.result import Exhibit, Result
from hypnobeat.schema import Scored
from hypnobeat.studies.transitions import figures, published as paper
from hypnobeat.studies.transitions.features import SLEEP
from hypnobeat.studies.transitions.validation import Groups

STAGES = (Scored.W, *SLEEP)


def transitions(segments: pd.DataFrame) -> pd.DataFrame:
    """Earlier minus later, wherever a segment of sleep is followed by one of wake or of another stage."""
    later = segments.groupby("night")[["majority", "sampen", "mrr"]].shift(-1)
    found = segments.assign(
        sampen=segments["sampen"] - later["sampen"],
        mrr=segments["mrr"] - later["mrr"],
        waking=later["majority"] == Scored.W,
    )
    changes = segments["majority"].isin(SLEEP) & later["majority"].isin(STAGES)
    return found[changes & (segments["majority"] != later["majority"])].dropna(subset="sampen")


def analyse(segments: pd.DataFrame, nights: pd.DataFrame, seed: int) -> Result:
    found = transitions(segments)
    groups = {name: Groups.of(found[name], found["waking"], found["subject"], seed) for name in ("sampen", "mrr")}
    metrics: dict[str, float] = {"wakings": found["waking"].sum(), "intra_sleep_transitions": (~found["waking"]).sum()}
    rows = []
    for name, label, prefix, form, published in (
        ("sampen", "SampEn", "drop", ".3f", "< 0.01"),
        ("mrr", "Mean RR (ms)", "mrr_drop", ".1f", "> 0.01"),
    ):
        compared = groups[name]
        waking = compared.mean(marked=True)
        intra = compared.mean(marked=False)
        difference = compared.difference()
        metrics |= waking.metrics(f"{prefix}_mean") | intra.metrics(f"{prefix}_intra_sleep_mean")
        metrics |= difference.metrics(f"{prefix}_difference")
        metrics |= {f"{prefix}_p": compared.student_p(), f"{prefix}_p_subjects": compared.subjects_p()}
        rows.append(
            {
                "Drop in": label,
                "At waking": waking.text(form),
                "Within sleep": intra.text(form),
                "Difference": difference.text(form),
                "Published p": published,
                "Our p": p_text(metrics[f"{prefix}_p"]),
                "p over subjects": p_text(metrics[f"{prefix}_p_subjects"]),
            }
        )
    table, agreement = _by_night_and_stage(segments, nights)
    exhibits = [
        Exhibit(
            "drops",
            "The drop between neighbouring segments",
            pd.DataFrame(rows),
            f"Earlier minus later, at {metrics['wakings']:,} wakings and {metrics['intra_sleep_transitions']:,} "
            f"changes within sleep; the paper had {paper.WAKINGS} and {paper.INTRA_SLEEP}. Intervals are 95 % "
            "bootstrap intervals over subjects. 'Our p' is the paper's t-test, which takes transitions as "
            "independent; the last column pairs each subject's two means.",
        ),
        Exhibit(
            "segments",
            "SampEn by stage, and the drops",
            figures.segments_and_drops(segments, STAGES, groups),
            "Boxes show the quartiles, and whiskers the 5th and 95th percentiles.",
        ),
        Exhibit("by_night_and_stage", "SampEn by night and stage", table, "Mean ± SD over segments."),
    ]
    return Result(_summary(metrics, rows[0]), metrics | agreement, exhibits)


def _summary(metrics: dict[str, float], row: dict) -> str:
    p, by_subject = metrics["drop_p"], metrics["drop_p_subjects"]
    if np.isnan(p):
        return "There are too few wakings or changes within sleep to compare their drops in SampEn."
    verdict = "reproduces" if p < 0.01 and metrics["drop_difference"] > 0 else "does not reproduce"
    text = (
        f"From one segment to the next, SampEn drops by {row['At waking']} at {metrics['wakings']:,} wakings and by "
        f"{row['Within sleep']} at {metrics['intra_sleep_transitions']:,} changes within sleep. The paper's t-test "
        f"gives p = {p:.2g}, so its larger drop at waking (p < 0.01 on UCDDB) {verdict}."
    )
    if np.isfinite(by_subject):
        text += f" Counting each subject once, p = {by_subject:.2g}."
    return text


def _by_night_and_stage(segments: pd.DataFrame, nights: pd.DataFrame) -> tuple[pd.DataFrame, dict[str, float]]:
    """The paper's Table 2, and how its S2 column agrees with ours where the nights are the same."""
    staged = nights.loc[segments["night"].unique()]
    table, agreement = pd.DataFrame({"Record": staged["record"]}), {}
    by_stage = {stage: segments[segments["majority"] == stage].groupby("night")["sampen"] for stage in STAGES}
    for stage, of_stage in by_stage.items():
        cells = of_stage.agg(["mean", "std"]).dropna(subset="mean")
        text = [mean_and_sd(mean, sd) for mean, sd in cells.to_numpy()]
        table[stage.name] = pd.Series(text, cells.index, dtype=object)
    published = staged["record"].map(paper.S2_SAMPEN).astype(float)
    ours = by_stage[Scored.S2].mean()
    offset = (ours - published).dropna()
    if offset.size > 2:
        table["Published S2"] = published
        agreement = {"s2_published_r": ours.corr(published), "s2_published_offset": offset.mean()}
    return table, agreement
