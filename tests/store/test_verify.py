import json
import os
import shutil
from pathlib import Path

import pytest

from hypnobeat.schema import Variable
from hypnobeat.store import publish
from hypnobeat.store.cohort import Cohort
from hypnobeat.store.rows import encode
from hypnobeat.store.writer import TableWriter
from support.commands import cli
from support.stores import store_files, write_times


@pytest.fixture
def rerun(workspace, recordings):
    def own():
        assert cli("ingest", "sim", recordings).status == 0
        assert cli("features", "sim", "--features", "rmssd").status == 0

    own()
    return own


def stored(workspace, pattern):
    (path,) = Path(workspace.store_url, "sim").glob(pattern)
    return path


def verify(*arguments):
    ran = cli("verify", *arguments, "--json")
    return ran.status, ran.json["cohorts"]["sim"]


def flip(path, at=None):
    content = bytearray(path.read_bytes())
    content[len(content) // 2 if at is None else at] ^= 1
    path.write_bytes(content)


def flip_last_byte(path):
    flip(path, at=-1)


def test_a_sound_store_is_left_as_it_is(workspace, rerun, monkeypatch):
    before = write_times(workspace.store_url)
    monkeypatch.setattr(publish, "__version__", "99.0")
    assert verify("sim") == (0, {"compared": 6, "without_source": 0, "rows": 12, "usable": 6, "problems": []})
    assert "sim: no problems" in cli("verify").out
    assert write_times(workspace.store_url) == before


@pytest.mark.parametrize(
    ("pattern", "damage", "record"),
    [
        ("nights.zarr/rr/0.0", flip_last_byte, "sim0006"),
        ("nights.zarr/stage/0.0", lambda path: path.write_bytes(path.read_bytes()[:-1]), "sim0006"),
        ("features/*/rmssd/0.0", lambda path: flip(path, at=2 * 16), "sim0003"),
        ("nights.zarr/rr/0.0", lambda path: flip(path, at=4097), None),
        ("nights.zarr/ahi/c.0", flip, None),
        ("nights.zarr/record/c.0", Path.unlink, None),
        ("nights.zarr/zarr.json", flip, None),
        ("features/*/rmssd/zarr.json", lambda path: path.write_text("{"), None),
        ("nights.zarr/rr/0.0", lambda path: shutil.copy(path, path.with_name("0.1")), None),
        ("features/*/.manifest.json", Path.unlink, None),
    ],
)
def test_damage_is_found_and_a_rerun_repairs_it(workspace, rerun, pattern, damage, record):
    undisturbed, variables = store_files(workspace), Cohort.named(workspace, "sim").nights().variables
    damage(stored(workspace, pattern))
    status, verdict = verify("sim")
    assert (status, [problem["record"] for problem in verdict["problems"]]) == (1, [record])
    assert Cohort.named(workspace, "sim").nights().variables == variables
    rerun()
    assert store_files(workspace) == undisturbed


def test_a_wrong_value_in_the_manifest_is_found_by_its_source(workspace, rerun):
    undisturbed, path = store_files(workspace), stored(workspace, "nights.zarr/.manifest.json")
    manifest = json.loads(path.read_text())
    manifest["rows"]["scalars"]["age"][0] += 1
    path.write_text(json.dumps(manifest))
    assert "sim0001: values differ from the unchanged source: age" in cli("verify").out
    assert "withdrawn or interrupted earlier" in cli("verify").out
    rerun()
    assert store_files(workspace) == undisturbed


def test_predictions_are_checked_too(workspace, rerun):
    table = Cohort.named(workspace, "sim").derived("predictions", "staging")
    variables = [Variable("prediction", "epoch", "int8", "", "")]
    with TableWriter(table, variables, {"model": "staging"}) as writer:
        writer.put(encode("sim0001", "", {"prediction": [1, 2]}, variables))
    flip_last_byte(stored(workspace, "predictions/*/prediction/0.0"))
    assert "Repeat the `predict` command" in cli("verify").out
    assert not Cohort.named(workspace, "sim").derived("predictions", "staging").records()


def test_a_night_is_never_withdrawn_for_its_source(workspace, rerun, recordings):
    before = store_files(workspace)
    (recordings / "sim0001.beats.csv").write_text("")
    (recordings / "sim0002.hypnogram.csv").unlink()
    status, verdict = verify()
    assert (status, verdict["usable"], verdict["compared"]) == (1, 6, 4)
    assert ["is empty" in problem["found"] for problem in verdict["problems"]] == [True, False]
    shutil.rmtree(recordings)
    status, verdict = verify()
    assert (status, verdict["without_source"]) == (0, 6)
    assert store_files(workspace) == before


def test_a_source_that_changed_unnoticed_is_read_again(workspace, rerun, recordings):
    path = recordings / "sim0001.hypnogram.csv"
    time = path.stat().st_mtime_ns
    path.write_text(path.read_text().replace("N1", "N2"))
    os.utime(path, ns=(time, time))
    assert cli("ingest", "sim", recordings, "--json").json["done"] == 0
    assert "now give other values: stage, stage_rk" in cli("verify").out
    assert cli("ingest", "sim", recordings, "--json").json["done"] == 1
    assert verify()[0] == 0


def test_nothing_usable_gives_status_2(workspace, recordings):
    assert cli("verify").status == cli("verify", "sim").status == 2
    cli("ingest", "sim", recordings)
    for manifest in (".manifest.json", "manifest.json"):
        stored(workspace, f"nights.zarr/{manifest}").write_text("{")
    assert verify("sim")[0] == verify()[0] == 2
    cli("ingest", "other", recordings)
    ran = cli("verify", "--json")
    assert (ran.status, ran.json["ok"], ran.json["cohorts"]["other"]["compared"]) == (1, False, 6)
