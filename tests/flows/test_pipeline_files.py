import json
import shutil
import tomllib
from pathlib import Path

import jsonschema
import pytest
import yaml

from hypnobeat.downloads.catalog import SOURCES
from hypnobeat.errors import HypnobeatError
from hypnobeat.flows import source
from hypnobeat.flows.pipeline import Pipeline, read_pipeline
from hypnobeat.flows.schemas import schemas
from support.commands import cli

ROOT = Path(__file__).parents[2]
FILES = sorted((ROOT / "flows").glob("*.toml"))


def validate(content, schema):
    jsonschema.validate(content, json.loads((ROOT / "schemas" / f"{schema}.json").read_text(encoding="utf-8")))


def test_the_schemas_are_current():
    stored = {path.name: path.read_text(encoding="utf-8") for path in (ROOT / "schemas").glob("*.json")}
    assert stored == schemas(), "run: python -m hypnobeat.flows.schemas schemas"


def test_the_store_follows_its_schemas(workspace, simulated):
    cli("ingest", "sim", simulated)
    cli("features", "sim", "--features", "rmssd")
    cli("hrv", "sim")
    shutil.unpack_archive(ROOT / "tests/store/released/format-1-release-0.2.tar.xz", workspace.root, filter="data")
    tables = list(Path(workspace.store_url).rglob("*.zarr"))
    assert {table.name for table in tables} >= {"nights.zarr", "parts.zarr", "staging.zarr"}
    for table in tables:
        manifest = json.loads((table / ".manifest.json").read_text())
        attributes = json.loads((table / "zarr.json").read_text())["attributes"]
        for schema, content in (("manifest", manifest), ("attributes", attributes)):
            validate(content, schema)
            with pytest.raises(jsonschema.ValidationError):
                validate(content | {"format_version": 99}, schema)


def test_each_cohort_has_a_valid_file_and_a_deployment_on_the_same_schedule():
    assert {file.stem for file in FILES} == {*SOURCES, "own-folder", "open-staging"} - {
        "shhs"
    }  # a file for each of its visits
    deployments = yaml.safe_load((ROOT / "flows" / "prefect.yaml").read_text())["deployments"]
    deployed = {own["parameters"]["file"]: own["schedules"] for own in deployments}
    assert sorted(deployed) == [file.name for file in FILES]
    for file in FILES:
        validate(tomllib.loads(file.read_text()), "pipeline")
        pipeline = read_pipeline(file)
        assert deployed[file.name] == [{"cron": pipeline.schedule, "timezone": pipeline.timezone}]


@pytest.mark.parametrize("text", ["studies = ['x']", "settings.transitions.sed = 1", "sweep.transitions.seed = 1"])
def test_the_schema_lets_an_editor_see_mistakes(text):
    with pytest.raises(jsonschema.ValidationError):
        validate(tomllib.loads(f"cohort = 'lab'\n{text}"), "pipeline")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("shedule = '0 3 * * *'", "'shedule' is not a setting. Did you mean 'schedule'?"),
        ("schedule = 'daily'", "'schedule': 'daily' is not a cron schedule"),
        ("schedule = '0 25 * * *'", "'schedule': '0 25 * * *' is not a cron schedule (bad hour)"),
        ("schedule = '0 3 30 2 *'", "'schedule': '0 3 30 2 *' is not a cron schedule"),
        ("timezone = 'Dublin'", "'timezone': 'Dublin' is not a time zone"),
        ("format = 'slpbd'", "'format': 'slpbd' is not a format. Did you mean 'slpdb'?"),
        ("studies = ['transition']", "'studies': 'transition' is not a study. Did you mean 'transitions'?"),
        ("settings.transitions.sead = 1", "'settings.transitions': 'sead' is not a setting. Did you mean 'seed'?"),
        ("studies = []\nsettings.transitions.seed = 1", "'settings.transitions': that study is not among 'studies'"),
        ("sweep.transitions.seed = [1, -1]", "'sweep.transitions': 'seed': Input should be greater than"),
        ("sweep.transitions.seed = 1", "'sweep.transitions.seed': give a list"),
        (f"sweep.transitions.seed = {list(range(1001))}", "1,001 combinations are too many"),
        ("sweep.transitions.seed = [1]\nsettings.transitions.seed = 2", "it also has a single value"),
        ("ingest.cleaning.shortest = 'short'", "'ingest.cleaning.shortest': Input should be a valid number"),
        ("[[features]]\nfeatures = ['rmsd']", "'features.0.features': 'rmsd' is not a feature"),
        ('path = "C:\\Users\\me"', "a path with backslashes in single quotes"),
        ("path = 'nowhere'", "there is no folder"),
        ("path = '.'\nlimit = 3", "'limit' is for downloads"),
        ("", "'lab' is neither stored nor a cohort that can be downloaded"),
    ],
    ids=lambda own: own[:30],
)
def test_a_mistake_is_named_before_any_work(workspace, tmp_path, text, message):
    file = tmp_path / "lab.toml"
    file.write_text(f"cohort = 'lab'\n{text}")
    for command in ("run", "serve"):
        ran = cli(command, file)
        assert ran.status == 2
        assert ran.err.startswith(f"Error: {file}: ") and message in ran.err
    assert not workspace.root.exists()


def test_serve_needs_a_schedule(workspace, tmp_path):
    (tmp_path / "lab.toml").write_text("cohort = 'lab'\npath = '.'")
    assert "lab.toml: 'schedule' is missing" in cli("serve", tmp_path / "lab.toml").err


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_files_as_windows_saves_them(tmp_path, encoding):
    file = tmp_path / "flows" / "lab.toml"
    file.parent.mkdir()
    file.write_bytes("cohort = 'Zürich'\r\npath = '../Nächte'\r\n".encode(encoding))
    assert read_pipeline(file) == Pipeline(cohort="Zürich", path=tmp_path / "Nächte")


def test_a_sweep_reaches_nested_settings():
    settings, sweep = {"a": {"b": 1}}, {"a": {"c": [2, 3]}, "d": [[4]]}
    pipeline = Pipeline.model_construct(settings={"study": settings}, sweep={"study": sweep})
    assert [pipeline.study_settings("study", swept) for swept in pipeline.combinations("study")] == [
        {"a": {"b": 1, "c": 2}, "d": [4]},
        {"a": {"b": 1, "c": 3}, "d": [4]},
    ]


def test_options_take_the_place_of_a_files_keys(tmp_path):
    pipeline = read_pipeline(ROOT / "flows" / "own-folder.toml")
    changed = pipeline.changed({"path": tmp_path, "studies": ["transitions"], "ingest": {"detect": True}}, "options")
    assert (changed.path, changed.sweep, changed.ingest.detect) == (tmp_path, {}, True)
    assert changed.features == pipeline.features
    with pytest.raises(HypnobeatError, match="options: 'studies'"):
        pipeline.changed({"studies": ["x"]}, "options")


def test_a_cohort_is_downloaded_unless_it_was_stored_from_a_folder(workspace, cluster, simulated, monkeypatch):
    asked = []
    monkeypatch.setattr(source, "fetch_and_ingest", lambda *given, **options: asked.append((*given[2:], options)))
    pilot = Pipeline(cohort="pilot", format="SHHS1", limit=2, drop_signals=True)
    source.store_recordings(source.with_source(pilot, workspace, ""), workspace, cluster)
    assert asked == [("pilot", "shhs1", {}, {"records": [], "limit": 2, "drop_signals": True})]

    cli("ingest", "shhs1", simulated, "--format", "folder")
    planned = source.with_source(read_pipeline(ROOT / "flows" / "shhs1.toml"), workspace, "")
    assert (planned.path, planned.format) == (simulated, "folder")
