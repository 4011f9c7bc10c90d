import numpy as np
import pytest

import hypnobeat
from hypnobeat.results.data import CohortData
from hypnobeat.store.cohort import Cohort
from hypnobeat.store.copies import near_copies
from support.commands import cli

CHANGES = {
    "one beat fewer": lambda beats: np.delete(beats, 1000),
    "jitter of 1 ms": lambda beats: beats + np.random.default_rng(0).normal(0, 0.001, beats.size),
    "cropped": lambda beats: beats[1500:] - beats[1499],
}


@pytest.mark.parametrize("change", CHANGES.values(), ids=CHANGES)
def test_a_near_copy_is_used_but_never_split_from_its_original(workspace, cluster, recordings, tmp_path, change):
    (other := tmp_path / "other").mkdir()
    beats = np.loadtxt(recordings / "sim0003.beats.csv", skiprows=1)
    np.savetxt(other / "again.beats.csv", change(beats), fmt="%.4f", header="time_s", comments="")
    cli("ingest", "lab", recordings)
    cli("ingest", "other", other)
    data = CohortData.load([Cohort.stored(workspace, name) for name in ("lab", "other")], (), cluster)
    family = data.people().family.set_axis(data.nights["record"])
    assert len(family) == 7 and family.nunique() == 6 and family["again"] == family["sim0003"]
    assert hypnobeat.open_cohort("lab", "other").near_copy_of.values.tolist() == [""] * 6 + ["sim0003"]


def test_the_three_recordings_that_apnea_ecg_holds_twice_are_found_and_no_others(workspace, real_data):
    """PhysioNet documents the first pair. The others have the same beats for hours, at another time."""
    cli("ingest", "apnea-ecg", real_data / "apnea-ecg")
    nights = list(Cohort.stored(workspace, "apnea-ecg").nights().records().values())
    found = {nights[later].name: nights[earlier].name for later, earlier in near_copies(nights).items()}
    assert found == {"c06": "c05", "x34": "x33", "x35": "x22"}
