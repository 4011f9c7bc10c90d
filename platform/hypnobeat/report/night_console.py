"""What `analyze` prints about a recording."""

import math
from collections.abc import Iterator

from hypnobeat.beats.heart_rate import SIGNAL_WORDS, Signal
from hypnobeat.models.staging.totals import expected_staging, told_measures
from hypnobeat.report.analysis import Analysis, PeriodFindings
from hypnobeat.report.wording import search_text, severity_text
from hypnobeat.sleep.periods import Basis


def console_lines(analysis: Analysis) -> Iterator[str]:
    for number, findings in enumerate(analysis.findings, start=1):
        where = f"Sleep period {number}: " if len(analysis.findings) > 1 else ""
        yield where + " ".join(_sentences(findings, analysis.heart.signal))
    if any(not findings.sleep["not_judged"] for findings in analysis.findings):
        yield expected_staging(analysis.heart.signal)
    elif any(not findings.period.problem and findings.period.basis != Basis.GIVEN for findings in analysis.findings):
        yield search_text(analysis.heart.signal)


def _sentences(findings: PeriodFindings, signal: Signal) -> Iterator[str]:
    sleep, apnea, period = findings.sleep, findings.apnea, findings.period
    in_bed = period.minutes / 60
    if sleep["not_judged"]:
        yield f"Not judged: {sleep['not_judged']}."
        bpm = findings.hrv["hr"][0]
        if not period.problem and math.isfinite(bpm):
            source = "given" if period.basis == Basis.GIVEN else "found"
            yield f"In the {in_bed:.1f} h in bed that were {source}, the heart rate was {bpm:.0f} a minute."
        return
    asleep, low, high = (sleep[f"total_sleep_time_{part}"] / 60 for part in ("estimate", "low", "high"))
    if "total_sleep_time" in told_measures(signal):
        yield f"Estimated: {asleep:.1f} h asleep of {in_bed:.1f} h in bed (80 % range {low:.1f} to {high:.1f})."
    else:
        yield f"Staged {in_bed:.1f} h in bed. The time asleep cannot be told from {SIGNAL_WORDS[signal]}."
    if sleep["missing_time"] >= 1:
        yield f"{sleep['missing_time']:.0f} min got no stage."
    if not apnea["not_judged"]:
        severity = severity_text(apnea)
        classes = f", severity {severity}" if severity else ""
        span = f"{apnea['estimated_ahi_low']:.0f} to {apnea['estimated_ahi_high']:.0f}"
        yield f"AHI of about {apnea['estimated_ahi']:.0f} (80 % range {span}{classes})."
