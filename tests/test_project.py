"""What holds for the project as a whole."""

import doctest
import inspect
import re
import runpy
import subprocess
import sys
from pathlib import Path

import pytest

import hypnobeat
from hypnobeat.simulator.cohort import write_folder

ROOT = Path(__file__).parents[1]
PUBLIC = {
    **{name: getattr(hypnobeat, name) for name in hypnobeat.__all__},
    **{f"hrv.{name}": getattr(hypnobeat.hrv, name) for name in hypnobeat.hrv.__all__},
}
FUNCTIONS = {name: own for name, own in PUBLIC.items() if inspect.isfunction(own)}


def test_the_references_are_current():
    pages = runpy.run_path(str(ROOT / "docs" / "generate.py"))["pages"]()
    assert [path.name for path, text in pages.items() if path.read_text("utf-8") != text] == [], "run `make docs`"


def test_links_between_pages_lead_somewhere():
    pages = [ROOT / "README.md", *ROOT.glob("docs/**/*.md")]
    links = [
        (page, link) for page in pages for link in re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text("utf-8"))
    ]
    assert links
    assert [(page.name, link) for page, link in links if not (page.parent / link).exists()] == []


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    """The folder that the examples assume: six nights in `recordings`, stored as the cohort `lab`."""
    folder = tmp_path_factory.mktemp("examples")
    write_folder(folder / "recordings", nights=6, seed=1, hours=3)
    hypnobeat.ingest("lab", folder / "recordings", workspace=folder / "hypnobeat-workspace")
    return folder


@pytest.mark.parametrize("name", FUNCTIONS)
def test_each_function_has_an_example_that_holds(name, lab, monkeypatch):
    monkeypatch.chdir(lab)
    monkeypatch.delenv("HYPNOBEAT_WORKSPACE", raising=False)
    function = FUNCTIONS[name]
    (examples,) = doctest.DocTestFinder().find(function, globs=vars(inspect.getmodule(function)) | PUBLIC)
    failed, attempted = doctest.DocTestRunner().run(examples)
    assert attempted and not failed


def test_help_loads_no_heavy_library():
    script = "import sys, hypnobeat.cli.commands; print(*{name.split('.')[0] for name in sys.modules})"
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout.split()
    assert "click" in loaded
    assert not {"numpy", "pandas", "pydantic", "prefect", "mlflow", "dask"} & set(loaded)
