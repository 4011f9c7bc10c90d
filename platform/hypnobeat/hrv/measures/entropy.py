"""The six entropies, with the parameters of Yan 2022."""

from hypnobeat.hrv.declarations import Feature, FeatureGroup
from hypnobeat.hrv.windowed import Windowed

_MIN_INTERVALS = 20

GROUPS = (
    FeatureGroup(
        (
            Feature("apen", "nat", "approximate entropy; m 2, r 0.2 SD"),
            Feature("sampen", "nat", "sample entropy; m 2, r 0.2 SD"),
        ),
        Windowed.apen_and_sampen,
        min_intervals=_MIN_INTERVALS,
    ),
    FeatureGroup(
        (
            Feature("fuzzyen", "nat", "fuzzy entropy; m 2, r 0.2 SD, membership exp(-ln 2 (d/r)²)"),
            Feature("disten", "", "distribution entropy; m 2, 64 bins, from 0 to 1"),
        ),
        Windowed.fuzzyen_and_disten,
        min_intervals=_MIN_INTERVALS,
    ),
    FeatureGroup(
        (Feature("conden", "nat", "corrected conditional entropy; m 2, 6 levels"),),
        lambda windows: [windows.conden()],
        min_intervals=_MIN_INTERVALS,
    ),
    FeatureGroup(
        (Feature("permen", "", "permutation entropy; m 3, from 0 to 1; of equal values the earlier ranks lower"),),
        lambda windows: [windows.permen()],
        min_intervals=_MIN_INTERVALS,
    ),
)
