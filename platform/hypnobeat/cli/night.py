"""The command for one recording."""

import sys
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from hypnobeat.cli import options
from hypnobeat.console import say, say_doubts

if TYPE_CHECKING:
    from hypnobeat.night import Night, Reading

_TIME = "a time of day such as 23:10, a date with or without one, or the time from the start, as in 5400 or 1.5h"


@dataclass(frozen=True)
class _Answer:
    rows: list[dict[str, Any]]
    lines: list[str]
    is_declined: bool


@click.command()
@click.argument("file", type=click.Path(path_type=Path))
@click.option("--out", type=options.FOLDER, required=True, help="The folder for report.html and the CSV files.")
@click.option("--hypnogram", type=options.FILE, help="The night's scoring, to compare with.")
@click.option("--start", metavar="T", help=f"The time of going to bed: {_TIME}.")
@click.option("--end", metavar="T", help="The time of rising, in the same way.")
@options.timezone_option
@options.channel_option
@options.fs_option
@options.json_option
def analyze(
    file: Path, out: Path, hypnogram: Path | None, start: str | None, end: str | None, as_json: bool, **given: Any
) -> None:
    """Stage a recording, look for apnea in it, and write a page on it.

    FILE holds an ECG, beat times, RR intervals or a watch's heart rate. It may also be the zip or folder of a
    wearable's export, which gives a page on all its nights. Nothing is stored in a workspace.
    The exit status is 1 if a recording has a sleep period that could not be judged, or if no sleep was found.
    """
    from hypnobeat.night import Reading
    from hypnobeat.readers.one_night import read_nights
    from hypnobeat.steps.analyze import PAGE

    reading = Reading.parse(given, "hypnobeat analyze")
    with warnings.catch_warnings(record=True, category=UserWarning, action="always") as caught:
        nights = read_nights(file, hypnogram, reading, start, end)
    export_warnings = [str(warning.message) for warning in caught if warning.category is UserWarning]
    if len(nights) == 1:
        answer = _one_night(file.resolve().name, *nights[0], reading, out, export_warnings)
    else:
        answer = _many_nights(file.resolve().name, nights, reading, out, export_warnings)
    report = (out / PAGE).resolve()
    if as_json:
        options.print_json({"report": str(report), "nights": answer.rows})
        for line in answer.lines:
            say(line)
    else:
        click.echo("\n".join([*answer.lines, f"Report: {report}"]))
    sys.exit(1 if answer.is_declined else 0)


def _one_night(
    name: str, record: str, night: "Night", reading: "Reading", out: Path, export_warnings: list[str]
) -> _Answer:
    from hypnobeat.report.night_console import console_lines
    from hypnobeat.report.night_tables import night_rows
    from hypnobeat.steps.analyze import analyze_night, write_analysis

    analysis = analyze_night(record, night, reading.zone)
    write_analysis(name, analysis, out, export_warnings)
    for warning in analysis.warnings:
        say(f"Warning: {name}: {warning}.")
    if analysis.passed_over:
        say(f"Only the given times were staged. Other sleep periods in the recording: {analysis.passed_over}.")
    rows = night_rows(analysis)
    return _Answer(rows, list(console_lines(analysis)), any(row["not_judged"] for row in rows))


def _many_nights(
    name: str, nights: list[tuple[str, "Night"]], reading: "Reading", out: Path, export_warnings: list[str]
) -> _Answer:
    from hypnobeat.report.account_page import account_summary, commonest_problem
    from hypnobeat.steps.analyze import analyze_nights

    done = analyze_nights(name, nights, reading.zone, out, export_warnings)
    for failure in done.failures:
        say(f"Warning: {failure}")
    say_doubts({night.name: night.doubt for night in done.nights}, limit=5)
    lines = [account_summary(done.nights)]
    if problem := commonest_problem(done.nights):
        lines.append(f"Not judged, most often: {problem}.")
    return _Answer(done.rows, lines, not any(night.has_period for night in done.nights))
