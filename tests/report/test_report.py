import re
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from markupsafe import escape
from playwright.sync_api import sync_playwright

import hypnobeat
from hypnobeat.results.saved import SavedResult
from support.commands import cli

COHORT = "../<b>lab</b> $x^$ [red]"
RECORD = "=SUM(1+1)<img src=x onerror=alert(1)>"
SUBJECT = "@<script>alert(2)</script>/../x"


@pytest.fixture(scope="module")
def studied(simulated, tmp_path_factory):
    """A workspace whose cohort, one record and one subject are named like markup, formulas and paths."""
    root = tmp_path_factory.mktemp("report")
    folder, workspace = shutil.copytree(simulated, root / "nights"), root / "workspace"
    for path in folder.glob("sim0001.*"):
        path.rename(folder / path.name.replace("sim0001", RECORD))
    table = pd.read_csv(folder / "subjects.csv")
    table.loc[0, ["record", "subject"]] = RECORD, SUBJECT
    table.assign(**{"../up": 1, "rmssd": 2, "stage": 3}).to_csv(folder / "subjects.csv", index=False)
    (folder / "broken.beats.csv").write_text("")
    (folder / "sim0006.hypnogram.csv").unlink()
    assert cli("ingest", COHORT, folder, "--workspace", workspace).status == 1
    quick = ["--set", "folds=2", "--set", "tuning_trials=1", "--set", "validation_subjects=1"]
    assert cli("study", "entropy-staging", COHORT, *quick, "--workspace", workspace).status == 0
    assert cli("predict", "staging", COHORT, "--workspace", workspace).status == 0
    hypnobeat.compare(COHORT, by="age", features=["hr"], workspace=workspace)
    return workspace


@pytest.fixture(scope="module")
def page(studied):
    browser = shutil.which("chromium") or shutil.which("google-chrome")
    if browser is None:
        pytest.skip("needs Chromium on the PATH")
    report = Path(cli("report", COHORT, "--workspace", studied, "--json").json["report"])
    assert report.parent == studied / "reports"
    with sync_playwright() as playwright:
        flags = ["--disable-background-networking", "--disable-component-update", "--disable-quic"]
        opened = playwright.chromium.launch(executable_path=browser, args=flags).new_page()
        opened.requested = []
        opened.on("request", lambda request: opened.requested.append(request.url))
        opened.errors = []
        opened.on("pageerror", lambda error: opened.errors.append(error))
        opened.on("console", lambda message: message.type == "error" and opened.errors.append(message.text))
        opened.goto(report.as_uri())
        opened.wait_for_selector("#chart svg")
        yield opened


def column(page, heading):
    number = page.locator("#night-table th").all_inner_texts().index(heading) + 1
    return page.locator(f"#night-table tr:visible td:nth-child({number})").all_inner_texts()


def test_the_page_is_whole_and_needs_nothing_beside_it(page):
    assert [url for url in page.requested if not url.startswith("data:")] == [page.url]
    assert page.errors == []
    widths = page.evaluate("[...document.images].map(image => image.naturalWidth)")
    assert len(widths) == 2 + 1 + 3
    assert min(widths) > 900
    assert page.evaluate("[...document.querySelectorAll('nav a')].every(a => document.querySelector(a.hash))")


def test_it_opens_with_findings_and_folds_a_paper_to_its_verdict(page):
    assert page.locator("main > section").evaluate_all("all => all.map(own => own.id)")[:3] == [
        *("findings", "comparisons", "papers")
    ]
    findings = page.inner_text("#findings")
    assert "Scored, 5 nights\tEstimated, 1 night" in findings and "by scored and predicted stage" in findings
    assert "kappa" in page.inner_text("#papers summary").lower() and not page.is_visible("#papers table")
    assert page.is_visible("#comparisons img")


def test_the_night_table_sorts_and_filters(page):
    ages = sorted(map(int, column(page, "Age")))
    for expected in (ages, ages[::-1]):
        page.click("#night-table th:has-text('Age') >> nth=0")
        assert list(map(int, column(page, "Age"))) == expected
    page.fill("#filter", f"age > {ages[1]}")
    assert sorted(map(int, column(page, "Age"))) == [age for age in ages if age > ages[1]]
    page.fill("#filter", "predicted, hours < 3")
    assert (column(page, "Record"), page.inner_text("#shown")) == (["sim0006"], "1 of 6 nights")
    page.fill("#filter", "")


def drag(page, start, end):
    """Across the second panel, between two shares of its width."""
    panel = page.locator("#chart .strip").nth(1)
    panel.evaluate("panel => panel.scrollIntoView({block: 'center'})")
    box = panel.bounding_box()
    page.mouse.move(box["x"] + start * box["width"], box["y"] + 20)
    page.mouse.down()
    page.mouse.move(box["x"] + end * box["width"], box["y"] + 20, steps=5)
    page.mouse.up()


def ticks(page):
    return page.locator("#chart .ticks span").all_inner_texts()


def drawn(page, panel):
    """The points of a panel's first trace, as shares of its width and height."""
    path = page.locator("#chart .strip").nth(panel).locator("path").first.get_attribute("d")
    return np.array(re.findall(r"[ML](-?[\d.]+) ([\d.]+)", path), float).T / [[10_000], [100]]


@pytest.fixture
def chosen(page, studied):
    page.click("#night-table button:text('sim0003')")
    page.wait_for_selector("#night-name:text('sim0003')")
    page.click("#night-table button:text('sim0002')")
    page.wait_for_selector("#night-name:text('sim0002')")
    return hypnobeat.open_cohort(COHORT, workspace=studied).sel(record="sim0002").load()


def test_the_chosen_night_is_drawn_to_its_axes(page, chosen):
    assert page.locator("#chart .strip").count() == 5
    marks = "marks => marks.map(mark => [parseFloat(mark.style.top) / 100, Number(mark.textContent)])"
    to_ms = np.polyfit(*np.transpose(page.locator("#chart .heart span").evaluate_all(marks)), 1)
    across, down = drawn(page, 0)
    accepted = (chosen.rr_flag == 0).values
    np.testing.assert_allclose(7200 * across, chosen.beat_time[accepted], atol=0.1)
    np.testing.assert_allclose(np.polyval(to_ms, down), chosen.rr[accepted], atol=1.5)
    rows_from_top = [{0: 0, 4: 1, 1: 2, 2: 2, 3: 3}[stage] for stage in chosen.stage.values.tolist()]
    assert (4 * drawn(page, 1)[1] - 0.5).tolist() == rows_from_top


def test_dragging_zooms_all_panels_and_pointing_reads_them(page, chosen):
    drag(page, 0.24, 0.51)
    assert (ticks(page)[0], ticks(page)[-1]) == ("0:30", "1:00")
    beats = ((chosen.rr_flag == 0) & (chosen.beat_time > 0.24 * 7200) & (chosen.beat_time < 0.51 * 7200)).sum()
    assert drawn(page, 0).shape[1] == pytest.approx(int(beats), rel=0.02)
    assert drawn(page, 1).shape[1] == pytest.approx(0.27 * 240, abs=3)

    drag(page, 0.5, 0.5)
    _, stage, *_, time = page.locator("#chart output").all_inner_texts()
    seconds = pd.Timedelta(time).total_seconds()
    assert seconds == pytest.approx(0.375 * 7200, abs=15)
    assert stage == ["Wake", "Light", "Light", "Deep", "REM"][int(chosen.stage[int(seconds // 30)])]

    page.keyboard.down("Shift")
    drag(page, 0.9, 0.9 - 15 / (0.27 * 120))
    page.keyboard.up("Shift")
    assert (ticks(page)[0], ticks(page)[-1]) == ("0:45", "1:15")
    page.dblclick("#chart")
    assert (ticks(page)[0], ticks(page)[-1]) == ("0:00", "2:00")
    assert page.errors == []


def test_scripts_are_a_small_part_of_a_small_report(page):
    sizes = page.evaluate("[...document.querySelectorAll('script:not(#series)')].map(script => script.text.length)")
    assert sum(sizes) < 0.1 * len(page.content()) < 100_000


def test_it_tells_what_is_simulated_failed_and_left_out(page):
    assert "Simulated nights" in page.inner_text("header")
    assert "broken.beats.csv: the file is empty" in page.inner_text("#quality")
    page.click("#unfold")
    study = page.inner_text("#papers .study")
    assert "0.25 ± 0.16" in study
    assert "sim0006\tit lacks scored sleep stages" in study


@pytest.mark.parametrize(("media", "width"), [("screen", 1280), ("print", 718)], ids=["laptop", "A4"])
def test_nothing_is_cut_off(page, media, width):
    page.emulate_media(media=media)
    page.set_viewport_size({"width": width, "height": 800})
    too_wide = (
        "[document.documentElement, ...document.querySelectorAll('.scroll')].filter(e => e.scrollWidth > e.clientWidth)"
    )
    assert page.evaluate(f"{too_wide}.map(e => e.innerText.slice(0, 60))") == []


def test_names_stay_text_in_the_report(page):
    assert page.inner_text("h1") == COHORT
    assert f"{RECORD}\t{SUBJECT}" in page.inner_text("#nights")
    assert page.locator("script").count() == 3 and page.locator("h1 b, img[src=x]").count() == 0


def test_names_stay_text_in_the_store_and_exports(studied, tmp_path):
    cohort = hypnobeat.open_cohort(COHORT, workspace=studied)
    assert cohort.subject.sel(record=RECORD) == SUBJECT
    assert (cohort.source_rmssd[0], cohort.source_stage[0], cohort.rmssd.ndim) == (2, 3, 2)
    assert sorted(path.name for path in studied.parent.iterdir()) == ["nights", "workspace"]
    assert len(list((studied / "stores").iterdir())) == 1
    for name in ("nights.csv", "nights.parquet"):
        assert cli("export", COHORT, "--per", "record", "--out", tmp_path / name, "--workspace", studied).status == 0
    assert list(pd.read_csv(tmp_path / "nights.csv").loc[0, ["record", "subject"]]) == [f"'{RECORD}", f"'{SUBJECT}"]
    assert list(pd.read_parquet(tmp_path / "nights.parquet").loc[0, ["cohort", "record"]]) == [COHORT, RECORD]
    assert hypnobeat.plot_night(cohort, RECORD)._repr_png_().startswith(b"\x89PNG")


def test_a_result_is_withheld_once_its_nights_have_changed(studied, tmp_path):
    workspace = shutil.copytree(studied, tmp_path / "workspace", ignore=shutil.ignore_patterns("mlflow"))
    saved = [SavedResult.read(index.parent) for index in workspace.glob("results/*/*/result.json")]
    assert any("sim0006" in result.excluded for result in saved)
    assert cli("remove", COHORT, "--record", "sim0006", "--yes", "--workspace", workspace).status == 0
    text = Path(cli("report", COHORT, "--workspace", workspace, "--json").json["report"]).read_text("utf-8")
    assert "sim0006" not in text and text.count("<img") == 2
    for result in saved:
        assert escape(result.title) in text
        assert escape(result.summary[:40]) not in text
        assert not any(f"<h3>{escape(exhibit.title)}" in text for exhibit in result.exhibits)


def test_the_aggregate_report_takes_only_pooled_scores_from_results(studied):
    text = Path(cli("report", COHORT, "--aggregate", "--workspace", studied, "--json").json["report"]).read_text(
        "utf-8"
    )
    (saved,) = (SavedResult.read(index.parent) for index in studied.glob("results/entropy-staging/*/result.json"))
    assert f"{saved.metrics['kappa_4']:.2f} (" in text
    assert not any(part in text for part in ("sim000", "broken", "alert(", "<img", "<script", "<b>"))
