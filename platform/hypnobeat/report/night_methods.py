"""The methods paragraph of `analyze`."""

from collections.abc import Sequence

from hypnobeat.beats.cleaning import NightCleaning
from hypnobeat.beats.pulse import has_beats
from hypnobeat.models.builtin import BUILTIN_MODELS, BUILTIN_VERSION, builtin_card
from hypnobeat.report.analysis import Analysis
from hypnobeat.results import methods
from hypnobeat.sleep.periods import Basis


class AnalyzeMethods:
    """Keeps only a few facts of each night, so that an export of years need not stay in memory."""

    def __init__(self, analyses: Sequence[Analysis] = ()) -> None:
        self._beat_sources: list[str] = []
        self._any_has_beats = False
        self._models: set[str] = set()
        self._periods = self._given = self._declined = self._doubted = 0
        for analysis in analyses:
            self.add(analysis)

    def add(self, analysis: Analysis) -> None:
        self._beat_sources.append(analysis.night["beat_source"])
        self._any_has_beats |= has_beats(analysis.night)
        for findings in analysis.findings:
            self._periods += 1
            if findings.period.basis == Basis.GIVEN:
                self._given += 1
            if findings.doubts:
                self._doubted += 1
            if findings.sleep["not_judged"]:
                self._declined += 1
            else:
                self._models.add("staging")
            if not findings.apnea["not_judged"]:
                self._models.add("apnea-minutes")

    def __str__(self) -> str:
        sentences = [methods.signals(self._beat_sources)]
        if self._any_has_beats:
            sentences.append(methods.cleaning([NightCleaning()]))
        sentences += [self._bounds(), methods.RHYTHM]
        for name in BUILTIN_MODELS:
            if name in self._models:
                card = builtin_card(name)
                sentences.append(methods.model(name, BUILTIN_VERSION, card["run_id"], list(card["inputs"]["cohorts"])))
        if self._any_has_beats:
            sentences.append(methods.hrv())
        sentences.append(
            f"Sleep periods: {self._periods:,}, of which {self._declined:,} could not be staged, "
            f"and {self._doubted:,} carried a doubt."
        )
        return methods.paragraph(*sentences)

    def _bounds(self) -> str:
        if self._given == self._periods:
            return "Sleep periods ran between the given bed times."
        if self._given == 0:
            return "Sleep periods were found from the heart rate."
        return f"Of the sleep periods, {self._given:,} had given bed times, and the others were found from the heart."
