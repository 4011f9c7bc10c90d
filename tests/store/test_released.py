"""What earlier releases stored still opens, and what they offered is still there.

Each archive in `released/` holds simulated recordings, and the store that a release made of them. Those of format 1
also have its models and their predictions. Add one for each new format, and never change an old one.
"""

import inspect
import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import hypnobeat
from hypnobeat.cli.commands import hypnobeat as commands
from hypnobeat.flows.pipeline import Pipeline
from hypnobeat.results.saved import SavedResult
from hypnobeat.schema import Flag
from hypnobeat.studies.catalog import all_studies
from hypnobeat.tracking.pyfunc import _load_pyfunc
from support.commands import cli

RELEASED = Path(__file__).with_name("released")
FORMAT_1 = sorted(RELEASED.glob("format-1*.tar.xz"))


@pytest.fixture(params=sorted(RELEASED.glob("*.tar.xz")), ids=lambda path: path.name)
def release(request, workspace):
    shutil.unpack_archive(request.param, workspace.root, filter="data")
    return workspace.root


def test_its_store_opens_whole(release):
    cohort = hypnobeat.open_cohort("released").load()
    assert list(cohort.record.values) == ["sim0001", "sim0002"]
    for record in cohort.record.values:
        night = cohort.sel(record=record)
        beats = pd.read_csv(release / "recordings" / f"{record}.beats.csv").time_s
        np.testing.assert_array_equal(night.beat_time.dropna("beat"), beats)
        stages = pd.read_csv(release / "recordings" / f"{record}.hypnogram.csv").stage
        assert list(hypnobeat.to_frame(night, "stage").stage) == list(stages)
    assert cohort.sampen.notnull().mean() > 0.9
    assert cohort.staging_prediction.min() >= 0
    assert cli("ingest", "released", release / "recordings").status == 0
    assert cli("verify", "released").status == 0


@pytest.mark.filterwarnings("ignore:The features")
@pytest.mark.parametrize("release", FORMAT_1, ids=lambda path: path.name, indirect=True)
def test_its_nights_keep_their_cleaning_until_another_is_named(release):
    def flags_after(*options):
        assert cli("ingest", "released", release / "recordings", *options).status == 0
        return hypnobeat.open_cohort("released").rr_flag.values

    stored = hypnobeat.open_cohort("released").rr_flag.values
    np.testing.assert_array_equal(flags_after(), stored)
    assert Flag.ECTOPIC not in stored and Flag.ECTOPIC in flags_after("--set", "cleaning.spikes=sinus")
    assert (hypnobeat.open_cohort("released").ectopic_share > 0).all()


@pytest.mark.parametrize("release", FORMAT_1, ids=lambda path: path.name, indirect=True)
@pytest.mark.parametrize("model", ["staging", "apnea-minutes"])
def test_its_models_predict_as_they_did(release, model):
    assert SavedResult.read(release / "models" / model).inputs.study == model
    now = _load_pyfunc(release / "models" / model).predict(pd.read_csv(release / "recordings" / "sim0001.beats.csv"))
    then = pd.read_csv(release / f"{model}.csv").query("record == 'sim0001'")
    np.testing.assert_allclose(now.filter(like="p_"), then.filter(like="p_"), atol=0.02)


def public_names():
    functions = {name: getattr(hypnobeat, name) for name in hypnobeat.__all__}
    functions |= {f"hrv.{name}": getattr(hypnobeat.hrv, name) for name in hypnobeat.hrv.__all__}
    return {
        **{name: list(inspect.signature(own).parameters) for name, own in functions.items() if inspect.isfunction(own)},
        **{
            f"hypnobeat {name}": [opt for own in cmd.params for opt in own.opts]
            for name, cmd in commands.commands.items()
        },
        **{f"study {study.name}": list(study.settings.model_fields) for study in all_studies()},
        "pipeline file": list(Pipeline.model_fields),
    }


def test_released_functions_commands_and_settings_remain():
    released, now = json.loads((RELEASED / "interface.json").read_text()), public_names()
    assert [(name, part) for name, parts in released.items() for part in parts if part not in now.get(name, ())] == []
