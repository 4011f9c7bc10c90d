import hypnobeat
from hypnobeat.store.cohort import Cohort
from support.commands import cli


def test_only_features_that_nothing_uses_are_deleted(workspace, simulated):
    cli("ingest", "lab", simulated)
    cli("features", "lab")
    cli("predict", "staging", "lab")
    cohort = Cohort.stored(workspace, "lab")
    used = cohort.table_names()
    cli("features", "lab", "--window", 60, "--features", "rmssd")
    (unused,) = set(cohort.table_names()) - set(used)

    unconfirmed = cli("tidy", "lab")
    assert unconfirmed.status == 2 and unused in unconfirmed.err and unused in cohort.table_names()
    assert cli("tidy", "lab", "--yes", "--json").json == {"deleted": [unused]}
    assert cohort.table_names() == used

    assert cli("tidy", "lab", "--table", "nights.zarr", "--yes").status == 2
    assert cli("tidy", "lab", "--table", "staging", "--yes", "--json").json == {"deleted": ["predictions/staging.zarr"]}
    assert "staging_prediction" not in hypnobeat.open_cohort("lab")
    assert cli("predict", "staging", "lab", "--json").json["done"] == 6
