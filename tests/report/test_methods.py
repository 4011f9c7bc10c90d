"""The methods paragraphs say what was really done."""

import html

import hypnobeat
from hypnobeat.beats.cleaning import NightCleaning
from hypnobeat.models.builtin import builtin_card
from hypnobeat.results import methods
from support.commands import cli


def test_one_night_names_its_models_cleaning_and_bands(simulated, tmp_path):
    cli("analyze", simulated / "sim0001.beats.csv", "--out", tmp_path, "--start", 0, "--end", 7200)
    text = (tmp_path / "methods.txt").read_text(encoding="utf-8")
    for fact in (hypnobeat.__version__, builtin_card("staging")["run_id"], "300 to 2000 ms", "HF 0.15-0.4 Hz"):
        assert fact in text
    assert "given bed times" in text and "detected" not in text
    assert text.strip() in html.unescape((tmp_path / "report.html").read_text(encoding="utf-8"))


def test_a_comparison_and_a_report_follow_the_settings(workspace, recordings):
    (recordings / "again.beats.csv").write_bytes((recordings / "sim0001.beats.csv").read_bytes())
    hypnobeat.ingest("lab", recordings, settings={"cleaning": {"shortest": 250, "spikes": "lipponen"}})
    text = hypnobeat.compare("lab", by="age", features=["hf"], bands={"hf": (0.15, 0.5)}).attrs["methods"]
    for fact in (
        "250 to 2000 ms",
        "Lipponen",
        "HF 0.15-0.5 Hz",
        "Benjamini",
        "Of 7 nights",
        "repeats another night (1)",
    ):
        assert fact in text
    # The Task Force did not give these bands.
    assert "Task Force" not in text
    assert hypnobeat.load_result("compare", "lab").methods == text
    cli("report", "lab")
    own = workspace.report("lab").read_text(encoding="utf-8").partition('<section id="methods">')[2]
    assert "250 to 2000 ms" in own and "Task Force" in own and builtin_card("staging")["run_id"] in own


def test_a_report_counts_the_nights_that_have_no_ahi(workspace, recordings):
    for name in ("short.txt", "its_copy.txt"):
        (recordings / name).write_text("rr\n" + "980\n1040\n1010\n" * 200)
    hypnobeat.ingest("lab", recordings)
    cli("predict", "apnea-minutes", "lab")
    cli("report", "lab")
    findings, _, own = workspace.report("lab").read_text(encoding="utf-8").partition('<section id="methods">')
    assert "1 night of beats without a scored or estimated AHI." in findings
    assert "The cohort had 1 night of beats without a scored or estimated AHI." in own


def test_a_mixture_of_cleanings_is_spelt_out():
    text = methods.cleaning([NightCleaning(), NightCleaning(), NightCleaning(shortest=250, spikes="off"), None])
    assert "In 2 nights, RR intervals were rejected if they lay outside 300 to 2000 ms, or" in text
    assert "In 1 night, RR intervals were rejected if they lay outside 250 to 2000 ms." in text
    assert text.endswith("The cleaning of 1 night was not recorded.")
