"""Running `apnea-severity`."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from hypnobeat.evaluation import scores
from hypnobeat.results.data import CohortData
from hypnobeat.results.result import Exhibit, Result, Variant
from hypnobeat.store.rows import read_series
from hypnobeat.studies.apnea_severity import figures, mix, published as paper, report
from hypnobeat.studies.apnea_severity.features import MIN_SEGMENTS
from hypnobeat.studies.apnea_severity.settings import ApneaSeveritySettings, feature_set
from hypnobeat.studies.apnea_severity.study import MIN_SUBJECTS
from hypnobeat.studies.apnea_severity.validation import Index

_AS_PUBLISHED, _HELD_OUT, _WITH_BORDERLINE = "the paper's", "held-out subjects", "held-out, borderline nights too"


def run(data: CohortData, settings: ApneaSeveritySettings) -> Result:
    rows = [data.stored(night, [feature_set(settings)])[0] for night in data.nights.index]
    values = {name: [row[name] for row in rows] for name in paper.INDICES}
    all_nights = data.nights[["subject", "ahi"]].assign(**values)
    borderline = []
    if settings.exclude_borderline:
        borderline = list(all_nights.index[data.nights["apnea_minutes"].between(*paper.BORDERLINE_MINUTES)])
    excluded = dict.fromkeys(borderline, "it is borderline, with 5 to 99 apnea minutes")
    too_few = f"fewer than {MIN_SEGMENTS} of its segments have enough beats that vary"
    excluded |= dict.fromkeys(all_nights.index[all_nights["vd_fapen"].isna()], too_few)
    nights = all_nights.drop(index=list(excluded))
    needed = "with an AHI and half an hour of usable beats, not counting borderline nights"
    data.select(all_nights.index.isin(nights.index)).require_subjects(MIN_SUBJECTS, "apnea-severity", needed)

    def indices_in_series(name: str) -> list[Index]:
        """An index for each position of a stored series, such as one for each block size."""
        by_night = np.array(read_series([(rows[night], name) for night in nights.index]))
        return [Index.of(nights, column) for column in by_night.T]

    indices = {name: Index.of(nights, nights[name]) for name in paper.INDICES}
    correlations = {name: index.correlation(settings.seed) for name, index in indices.items()}
    screenings = {
        name: {
            _AS_PUBLISHED: indices[name].screening(held_out=False, seed=settings.seed),
            _HELD_OUT: indices[name].screening(held_out=True, seed=settings.seed),
        }
        for name in paper.TABLE_2
    }
    if borderline:
        with_borderline = Index.of(all_nights, all_nights["vd_fapen"])
        screenings["vd_fapen"][_WITH_BORDERLINE] = with_borderline.screening(held_out=True, seed=settings.seed)
    by_block = indices_in_series("vd_fapen_by_block")
    blocks = report.block_sweep(by_block)
    choices = report.sensitivity_table(indices_in_series("vd_fapen_by_choice"), settings.interpretation)
    swept = mix.sweep(settings.interpretation, settings.mix_repeats, settings.seed)

    metrics = _metrics(indices["vd_fapen"], correlations["vd_fapen"], screenings["vd_fapen"], choices)
    sizes = ", ".join(f"{count:.0f}" for count in indices["vd_fapen"].groups()["count"])
    exhibits = [
        Exhibit(
            "table_1",
            "The paper's Table 1 beside ours",
            report.table_1(indices),
            f"Mean ± SD, and p from the least significant difference test. Our groups hold {sizes} nights; the "
            f"paper's hold {', '.join(map(str, paper.GROUP_SIZES))}. The paper treats one person's nights as "
            "independent, which the rows by subject do not. It gives no unit of power; s² is assumed.",
        ),
        Exhibit(
            "by_severity",
            "Indices by severity",
            figures.indices_by_severity(indices),
            "A point for each night, with the group's mean and SD. The dashed line is the screening threshold.",
        ),
        Exhibit(
            "correlations",
            "Correlation with the AHI",
            report.correlations(indices, correlations),
            "Pearson's r, with a 95 % bootstrap interval over subjects.",
        ),
        Exhibit(
            "table_2",
            "The paper's Table 2 beside ours",
            report.table_2(screenings),
            "Screening for an AHI of 5 or more by Fisher's discriminant with equal priors. The paper's procedure "
            "fits and scores the same nights. Intervals are 95 %, from a bootstrap over subjects.",
        ),
        Exhibit(
            "screening",
            "Where the indices disagree",
            figures.screening_planes(nights, indices),
            "The dashed lines are each index's screening threshold.",
        ),
        Exhibit(
            "block_sweep",
            "Block sizes 2 to 9",
            figures.block_sweep(by_block, blocks),
            "Group means and SD. The paper found its best accuracy at 5, and all three groups apart from 2 to 6.",
        ),
        Exhibit("blocks", "Results by block size", blocks),
        Exhibit(
            "sensitivity",
            "Sensitivity to what the paper does not state",
            figures.sensitivity(choices),
            "Each panel shows every interpretation. The star is the one used; the dashed line is the paper's value.",
        ),
        Exhibit("interpretations", "VD_fApEn under each interpretation", choices),
        Exhibit(
            "mix_series",
            "Simulated MIX(p) series",
            mix.series_figure(settings.seed),
            "A sine in which a share p of the points is noise. The heavy line is the variance in blocks of 5.",
        ),
        Exhibit("mix_sweep", "Mean entropy of MIX(p) against its length N, and against r", mix.sweep_figure(swept)),
        Exhibit("mix_checks", "Consistency, monotonicity and continuity on MIX(p)", mix.verdicts(swept)),
    ]
    variants = [
        Variant(f"blocks of {row['Block']}", {"block": row["Block"]}, _variant_metrics(row))
        for row in blocks.to_dict("records")
    ]
    return Result(report.summary(indices["vd_fapen"], metrics, choices), metrics, exhibits, variants, excluded=excluded)


def _variant_metrics(row: Mapping) -> dict[str, float]:
    accuracies = {"screening_accuracy": row["Accuracy (%)"], "screening_accuracy_held_out": row["Held out (%)"]}
    return {"ahi_r": row["r with AHI"]} | {name: value / 100 for name, value in accuracies.items()}


def _metrics(
    index: Index, r: scores.Estimate, screenings: Mapping[str, scores.Agreement | None], choices: pd.DataFrame
) -> dict[str, float]:
    metrics = r.metrics("ahi_r")
    metrics["anova_p"], _ = index.anova()
    metrics["ahi_r_median_of_choices"] = choices["r with AHI"].median()
    metrics["majority_accuracy"] = max(index.ill.mean(), 1 - index.ill.mean())
    for name, mean in zip(("normal", "mild_moderate", "severe"), index.groups()["mean"], strict=True):
        metrics[f"vd_fapen_{name}"] = mean
    for suffix, procedure in (("", _AS_PUBLISHED), ("_held_out", _HELD_OUT), ("_with_borderline", _WITH_BORDERLINE)):
        if agreement := screenings.get(procedure):
            metrics |= agreement.estimate(scores.accuracy).metrics(f"screening_accuracy{suffix}")
    return metrics
