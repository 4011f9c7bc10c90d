"""The sentences of a methods paragraph that a paper can quote. Each analysis joins those that apply to it."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from hypnobeat.beats.cleaning import Cleaning
from hypnobeat.console import nights_text
from hypnobeat.features.base import FeatureSet
from hypnobeat.features.window_features import WindowFeatures
from hypnobeat.hrv import holes
from hypnobeat.hrv.bands import STANDARD_BANDS, Bands
from hypnobeat.models.builtin import BUILTIN_VERSION
from hypnobeat.version import __version__

SOFTWARE = f"The recordings were analysed with Hypnobeat {__version__}."
RHYTHM = (
    "Epochs like atrial fibrillation, of a fixed pace, or of frozen or filled-in values were left out. Those with "
    "frequent ectopic beats got no predicted stage or apnea label."
)
STATISTICS = (
    "Each measure and stage had a linear model, in which spectral powers entered as logarithms. Standard errors were "
    "cluster-robust (CR2), with Bell and McCaffrey's degrees of freedom. The false discovery rate was held at 5 % "
    "over all tests (Benjamini and Hochberg, J R Stat Soc B 57:289, 1995)."
)
REPEATED_NIGHT = "it repeats another night"
_TASK_FORCE = "Task Force of the ESC and NASPE, Circulation 93:1043, 1996"
_PREDICTS = {"staging": "Sleep stages were", "apnea-minutes": "Apnea in each minute, and the AHI, were"}
_MOST_REASONS = 6


def paragraph(*sentences: str) -> str:
    return " ".join(sentence for sentence in (SOFTWARE, *sentences) if sentence)


def signals(beat_sources: Iterable[str]) -> str:
    """`beat_sources` has each night's `beat_source`."""
    kinds = {"detected": "beats that were detected in the ECG", "heart rate": "a heart rate without single beats"}
    counts = Counter(kinds.get(source, "beats as the source gave them") for source in beat_sources)
    if len(counts) == 1:
        return f"The analysis rested on {next(iter(counts))}."
    listed = ", and on ".join(f"{kind} in {nights_text(count)}" for kind, count in counts.most_common())
    return f"The analysis rested on {listed}."


def cleaning(used: Iterable[Cleaning | None]) -> str:
    """`used` has the cleaning of each night that has beats, or None where that was not recorded."""
    counts = Counter(used)
    sentences = []
    for rule, count in counts.most_common():
        if rule is None:
            sentences.append(f"The cleaning of {nights_text(count)} was not recorded.")
        elif len(counts) == 1:
            sentences.append(f"{_rejected(rule)}.")
        else:
            sentences.append(f"In {nights_text(count)}, {_rejected(rule)}.")
    return " ".join(sentences)


def _rejected(rule: Cleaning) -> str:
    conditions = [f"lay outside {rule.shortest:g} to {rule.longest:g} ms"]
    if rule.spikes == "relative":
        conditions.append(f"departed from the median of five by over {100 * rule.spike_share:g} %")
    elif rule.spikes in ("adaptive", "sinus"):
        conditions.append(
            f"departed from the median of five by over {100 * rule.spike_share:g} % and by more than "
            "the sinus arrhythmia explained"
        )
    elif rule.spikes == "impulse":
        conditions.append("departed from the median of five by over four robust standard deviations")
    if rule.spikes == "sinus":
        conditions.append("bordered on an ectopic beat")
    if rule.outlier_sd is not None:
        conditions.append(f"lay over {rule.outlier_sd:g} standard deviations from the mean of the surrounding 100")
    text = f"RR intervals were rejected if they {', or '.join(conditions)}"
    if rule.spikes == "lipponen":
        text += (
            "; missed, extra and misplaced beats were corrected after Lipponen and Tarvainen "
            "(J Med Eng Technol 43:173, 2019)"
        )
    return text


def model(name: str, version: str, run_id: str, trained_on: Sequence[str]) -> str:
    what = _PREDICTS.get(name, "Labels were")
    # The id of a built-in model says that it is one.
    identity = run_id if version == BUILTIN_VERSION else f"version {version}, run {run_id}"
    return f"{what} predicted by the model {name} ({identity}), which learnt from {', '.join(trained_on)}."


def stored_model(provenance: Mapping[str, Any]) -> str:
    """From the provenance of a table of predictions."""
    return model(provenance["model"], provenance["version"], provenance["run_id"], provenance["trained_on"])


def hrv(bands: Bands = STANDARD_BANDS) -> str:
    return (
        "Heart rate variability was measured within the sleep periods, as the mean over 5-minute windows that accepted "
        "intervals covered by half or more. A stage's windows lay wholly within that stage. The time-domain measures "
        f"of a whole night took all of its intervals at once. {_spectra(bands, fills_holes=True)}"
    )


def _spectra(bands: Bands, fills_holes: bool) -> str:
    source = f" ({_TASK_FORCE})" if bands == STANDARD_BANDS else ""
    gaps = holes.METHOD if fills_holes else "holes bridged by a line"
    return f"Spectra had the bands {bands}{source}, with {gaps}."


def features(feature_sets: Iterable[FeatureSet]) -> str:
    sentences = []
    for feature_set in dict.fromkeys(feature_sets):
        if isinstance(feature_set, WindowFeatures):
            sentences += _window_features(feature_set)
        else:
            sentences.append(
                f"The features '{feature_set.kind}' (version {feature_set.version}) had the windows, bands and further "
                "cleaning that the manual gives for them."
            )
    return " ".join(dict.fromkeys(sentences))


def _window_features(feature_set: WindowFeatures) -> list[str]:
    windows = feature_set.windows
    sentences = [
        f"Features came from a window of {windows.length} {windows.unit} around each {windows.per}, where accepted "
        f"intervals covered {100 * windows.min_coverage:g} % of it or more."
    ]
    if windows.cleaning is not None:
        sentences.append(f"For those, the cleaning was replaced: {_rejected(windows.cleaning)}.")
    if windows.replace_spikes:
        sentences.append("The median of five then took the place of each spike.")
    if windows.join:
        sentences.append("The remaining intervals were joined into one series.")
    return [*sentences, _spectra(windows.bands, windows.holes_are_filled)]


def exclusions(reasons: Iterable[str], total: int) -> str:
    """`reasons` has one for each of the `total` nights that was left out."""
    counts = Counter(reasons)
    if not counts:
        return f"Of {nights_text(total)}, none was left out."
    commonest = counts.most_common(_MOST_REASONS)
    listed = [f"{reason} ({count:,})" for reason, count in commonest]
    if others := counts.total() - sum(count for _, count in commonest):
        listed.append(f"other reasons ({others:,})")
    return f"Of {nights_text(total)}, {counts.total():,} had to be left out: {'; '.join(listed)}."
