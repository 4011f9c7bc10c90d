"""What the study found, in words and as captioned tables and figures."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from hypnobeat.evaluation import scores
from hypnobeat.evaluation.scores import balanced_accuracy, p_text
from hypnobeat.evaluation.tables import score_cells
from hypnobeat.results.data import CohortData
from hypnobeat.results.result import Exhibit
from hypnobeat.studies.base import is_staged
from hypnobeat.studies.sleep_onset import figures, published
from hypnobeat.studies.sleep_onset.features import Holes, SegmentedNight
from hypnobeat.studies.sleep_onset.onsets import Searched
from hypnobeat.studies.sleep_onset.validation import (
    CONSTANT,
    HEART_RATE,
    MOST_NIGHTS_FITTED,
    OWN_NIGHT_HEART_RATE,
    OWN_NIGHT_SHAPELET,
    SHAPELETS,
    OnsetMethod,
    Trend,
)

_EXAMPLES = 3


def exhibits(
    data: CohortData,
    nights: Sequence[Searched],
    methods: Mapping[str, OnsetMethod],
    trends: dict[str, Trend],
    holes: Holes,
) -> list[Exhibit]:
    shown = _examples(nights, np.arange(len(nights)))
    titles = [str(record) for record in data.nights["record"]]
    found = [
        Exhibit(
            "scores",
            "Sleep against wake, and the time of onset",
            _scores(methods),
            "Intervals are 95 % bootstrap intervals over subjects. The paper's procedure fits each night to its own "
            "labels and takes the run of sleep nearest the known onset. Held out, a method sees neither, "
            "and the shapelets are the best ones of other subjects' nights, which vote. The "
            "constant baseline gives the commoner class, and the other subjects' median time of onset. A missed onset "
            "counts as the recording's end. Sensitivity is for sleep.",
        ),
        Exhibit(
            "distance_matrices",
            "Distances between segments",
            figures.distance_matrices(
                {titles[i]: (SegmentedNight.of(data.records[i], holes), nights[i]) for i in shown}
            ),
            "From each segment's last 30 s to every segment, for the nights with the minimum, median and "
            "maximum information gain. The black bar marks sleep, and white marks too few beats.",
        ),
        Exhibit(
            "best_shapelets",
            "The best shapelet of the same nights",
            figures.best_shapelets({titles[i]: nights[i] for i in shown}),
            "Shading marks scored or reported sleep, and the dashed line is the split with the maximum gain.",
        ),
    ]
    timed = np.flatnonzero([np.isfinite(night.onset) for night in nights])
    if timed.size:
        pairs = {
            "The paper's procedure": (methods[OWN_NIGHT_SHAPELET], methods[OWN_NIGHT_HEART_RATE]),
            "Held-out subjects": (methods[SHAPELETS], methods[HEART_RATE]),
        }
        examples = {titles[i]: nights[i] for i in _examples(nights, timed)}
        found += [
            Exhibit(
                "vigilance",
                "Vigilance around the onset",
                figures.vigilance([nights[i] for i in timed.tolist()], examples),
                "Each shapelet's split was fitted to the night's own labels. Gaps are segments with too few beats.",
            ),
            Exhibit("onsets", "The onset found, against the reference", figures.onsets(pairs), "A point is a night."),
        ]
    if trends:
        caption = "Separation is the difference between the two classes' mean distances from the best shapelet."
        found += [
            Exhibit("separation_by_age", "Separation against age", figures.separation_by_age(trends), caption),
            Exhibit("age_trends", "The trend with age", trend_table(trends)),
        ]
    caption = "Errors are the onset found minus the reference."
    return [*found, Exhibit("nights", "Each night", _nights(titles, nights, methods), caption)]


def _examples(nights: Sequence[Searched], among: np.ndarray) -> np.ndarray:
    """The positions, from `among`, of the nights with the lowest, the median and the highest information gain."""
    order = among[np.argsort([nights[i].gain for i in among], kind="stable")]
    return order[np.unique(np.linspace(0, order.size - 1, _EXAMPLES).round().astype(int))]


def _scores(methods: Mapping[str, OnsetMethod]) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "Procedure": "held out" if method.held_out else "the paper's",
            "Method": method.name,
            **score_cells(method.agreement, ("Balanced accuracy", "Sensitivity", "Specificity"), "Segments"),
            "Median onset error (min)": method.onset_error.text(".1f"),
            "Mean onset error (min)": pd.Series(method.errors_min).abs().mean(),
            "Onsets missed": method.missed,
        }
        for method in methods.values()
    )


def _nights(records: Sequence[str], nights: Sequence[Searched], methods: Mapping[str, OnsetMethod]) -> pd.DataFrame:
    in_sample, held_out = methods[OWN_NIGHT_SHAPELET], methods[SHAPELETS]
    return pd.DataFrame(
        {
            "Record": records,
            "Segments used (%)": [100 * night.used.mean() for night in nights],
            "Shapelets": [night.pool_size for night in nights],
            "Best length (s)": [night.shapelet_length for night in nights],
            "Gain (bit)": [night.gain for night in nights],
            "Separation (ms)": [night.separation for night in nights],
            "Onset (min)": [night.onset / 60 for night in nights],
            "Paper's error (min)": in_sample.errors_min,
            "Held-out error (min)": held_out.errors_min,
            "Paper's balanced accuracy": in_sample.agreement.per_night(balanced_accuracy),
            "Held-out balanced accuracy": held_out.agreement.per_night(balanced_accuracy),
        }
    )


def finding(methods: Mapping[str, OnsetMethod], gain: scores.Estimate) -> str:
    ours, rate, in_sample = methods[SHAPELETS], methods[HEART_RATE], methods[OWN_NIGHT_SHAPELET]
    if gain.low > 0:
        verdict = "better than"
    elif gain.high < 0:
        verdict = "worse than"
    else:
        verdict = "not clearly different from"
    text = (
        f"On held-out subjects, shapelets tell sleep from wake with a balanced accuracy of "
        f"{ours.balanced_accuracy.text()}, which is {verdict} a heart-rate threshold's "
        f"{rate.balanced_accuracy.text()}. By the paper's procedure, which sees each night's own labels, they reach "
        f"{in_sample.balanced_accuracy.value:.2f} and {methods[OWN_NIGHT_HEART_RATE].balanced_accuracy.value:.2f}. "
    )
    if np.isnan(ours.onset_error.value):
        return text + "No recording includes its onset of sleep."
    text += (
        f"The median error of the onset is {ours.onset_error.text('.0f')} min held out, against "
        f"{rate.onset_error.value:.0f} min for heart rate and "
        f"{methods[CONSTANT].onset_error.value:.0f} min for a constant baseline. "
        f"It is {in_sample.onset_error.text('.0f')} min by the paper's rule, which is given the onset "
        "and takes the nearest run of sleep. The paper gives no accuracy or error to compare with."
    )
    if at_once := np.count_nonzero((ours.onsets == 0) & np.isfinite(ours.errors_min)):
        text += f" In {at_once} of the nights the held-out onset is just the recording's start, which detects nothing."
    return text


def basis(table: pd.DataFrame, nights: Sequence[Searched], trends: Mapping[str, Trend]) -> str:
    staged = int(is_staged(table).sum())
    references = {"scored stages": staged, "reported bed times": len(nights) - staged}
    text = (
        f"The reference is {' and '.join(f'{what} in {n} nights' for what, n in references.items() if n)}, and "
        f"{sum(np.isfinite(night.onset) for night in nights)} include the onset. All "
        f"{sum(night.pool_size for night in nights):,} shapelets were searched. The best is of the shortest kind, "
        f"15 s, in {sum(night.shapelet_length == 15 for night in nights)} of the nights; the paper found that it "
        "usually spans about three breaths."
    )
    if len(nights) > MOST_NIGHTS_FITTED:
        text += f" Held-out thresholds were fitted on {MOST_NIGHTS_FITTED} of the nights, and scored on all."
    if men := trends.get("male"):
        verdict = "reproduces" if men.slope < 0 and men.p < 0.05 else "does not reproduce"
        text += f" The fall of class separation with age in men {verdict}: r is {men.r.text()}, p {men.p:.2g}."
    return text


def trend_table(found: dict[str, Trend]) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "Subjects": name,
            "Number": len(trend.people),
            "Ages": f"{trend.people['age'].min():.0f} to {trend.people['age'].max():.0f}",
            "Published trend": published.AGE_TRENDS[name],
            "Slope (ms a year)": trend.slope,
            "r": trend.r.text(),
            "R²": trend.r.value**2,
            "p": p_text(trend.p),
        }
        for name, trend in found.items()
    )
