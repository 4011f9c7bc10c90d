"""The command for one recording."""

import sys
from pathlib import Path
from typing import Any

import click

from hypnobeat.cli import options
from hypnobeat.console import say

_TIME = "a time of day such as 23:10, or the time from the recording's start, as in 5400 or 1.5h"


@click.command()
@click.argument("file", type=options.FILE)
@click.option("--out", type=options.FOLDER, required=True, help="The folder for report.html and the CSV files.")
@click.option("--hypnogram", type=options.FILE, help="The night's scoring, to compare with.")
@click.option("--start", metavar="T", help=f"The time of going to bed: {_TIME}.")
@click.option("--end", metavar="T", help="The time of rising, in the same way.")
@options.channel_option
@options.fs_option
@options.json_option
def analyze(
    file: Path, out: Path, hypnogram: Path | None, start: str | None, end: str | None, as_json: bool, **reading: Any
) -> None:
    """Stage one recording, look for apnea in it, and write a page on it.

    FILE holds an ECG, beat times, RR intervals or a watch's heart rate. Nothing is stored in a workspace.
    The exit status is 1 if a sleep period was too short, too broken or too irregular to judge.
    """
    from hypnobeat.night import Reading
    from hypnobeat.steps import analyze as step

    analysis = step.analyze(file, hypnogram, Reading.parse(reading, "hypnobeat analyze"), start, end)
    step.write_analysis(analysis, out)
    periods, report = step.night_rows(analysis), (out / "report.html").resolve()
    if warning := analysis.night.get("reading_warning"):
        say(f"Warning: {file.name}: {warning}.")
    if analysis.passed_over:
        say(f"Only the given times were staged. Other sleep periods in the recording: {analysis.passed_over}.")
    if as_json:
        options.print_json({"report": str(report), "nights": periods})
    for row in periods:
        (say if as_json else click.echo)(f"Sleep period {row['period']}: " * (len(periods) > 1) + _finding(row))
    if not as_json:
        click.echo(f"Report: {report}")
    sys.exit(any(row["not_judged"] for row in periods))


def _finding(row: dict[str, Any]) -> str:
    if row["not_judged"]:
        return f"Not judged: {row['not_judged']}."
    apnea = "" if row["estimated_ahi"] is None else f", and an AHI of about {row['estimated_ahi']:.0f}"
    return f"Predicted: {row['total_sleep_time'] / 60:.1f} h asleep of {row['time_in_bed'] / 60:.1f} h in bed{apnea}."
