"""How the NSRR's cohorts differ: names, ECG leads, tables and known faults."""

import re
from collections.abc import Container, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

from hypnobeat.schema import Event

# A night's files are its record's name and one of these endings.
SIGNAL = ".edf"
BEATS = "-rpoint.csv"
BEAT_FILE = ".beats.csv"
# The simulator writes this near the start of its files, so that they are known without their tables.
SIMULATED = "Hypnobeat-simulation"
# The kinds of scoring, best first. The first file of each kind gives the stages.
_SCORINGS = (("-nsrr.xml",), ("-profusion.xml",), (".allscore.txt",), (".stg.txt", ".sco.txt", ".log.txt"))

_ENDINGS = "|".join(map(re.escape, (SIGNAL, BEATS, BEAT_FILE, *(ending for kind in _SCORINGS for ending in kind))))
_XML_FOLDERS = ("edfs", "annotations-events-nsrr", "annotations-events-profusion", "annotations-rpoints")


@dataclass(frozen=True)
class Visit:
    record: str
    """A record's name, with `{}` for the person's id."""
    subfolder: str = ""
    table: str = ""
    """The visit's own table, less its version."""
    code: str = ""
    """The visit in the cohort's visit column."""
    columns: Mapping[str, str] = field(default_factory=dict)
    """Each attribute's column in the visit's table. The harmonized table, where it has a value, comes first."""
    ahi_definition: str = ""
    """What the AHI in the visit's table counts, where that is not what the harmonized one does."""
    ecg_hz: float | None = None
    """The ECG's rate, where that is coarser than the grid of its R points."""
    lists_others: bool = False
    """Whether its table also has rows for people who had no night."""


@dataclass(frozen=True)
class NsrrLayout:
    slug: str
    title: str
    visits: tuple[Visit, ...]
    harmonized: tuple[str, ...]
    """The tables with the NSRR's common columns, less their versions."""
    leads: tuple[str | tuple[str, str], ...]
    """ECG channels, or pairs to subtract, best first."""
    id_column: str = "nsrrid"
    id_digits: int = 0
    """File names pad the id to this width, and tables do not."""
    visit_column: str = ""
    sex_codes: Mapping[str, str] = field(default_factory=dict)
    unsure: Event = Event.HYPOPNEA
    """What an event scored as `Unsure` is."""
    bad_staging: tuple[str, ...] = ()
    """Records whose staging the NSRR's documentation calls wrong."""
    has_xml: bool = True

    @property
    def folders(self) -> tuple[str, ...]:
        return tuple(f"polysomnography/{kind}" for kind in _XML_FOLDERS) if self.has_xml else ("polysomnography",)

    @cached_property
    def _patterns(self) -> list[re.Pattern[str]]:
        return [re.compile(visit.record.format(r"((?:[a-z]{2})?\d{1,9})")) for visit in self.visits]

    def identify(self, record: str) -> tuple[str, str] | None:
        """The person's id and the visit's code."""
        for visit, pattern in zip(self.visits, self._patterns, strict=True):
            if match := pattern.fullmatch(record):
                return match[1].zfill(self.id_digits), visit.code
        return None

    def split(self, name: str) -> tuple[str, str] | None:
        """The record and the ending, if a file of this name belongs to one of the cohort's nights."""
        match = re.fullmatch(f"(.+?)({_ENDINGS})", name.lower())
        return (match[1], match[2]) if match and self.identify(match[1]) else None

    def newest_tables(self, names: Iterable[str]) -> dict[str, str]:
        """Among lower-case file names, the newest version of each of the cohort's tables, with the table's name."""
        wanted = {*self.harmonized, *(visit.table for visit in self.visits)}
        found = []
        for name in names:
            match = re.fullmatch(r"(.+)-(\d{1,9}(?:\.\d{1,9})+)(?:\.[a-z]\w*)?\.csv", name)
            if match and match[1] in wanted:
                version = [int(number) for number in match[2].split(".")]
                found.append((version, name, match[1]))
        # A later version replaces an earlier one.
        newest = {table: name for _, name, table in sorted(found)}
        return {name: table for table, name in newest.items()}


def scoring_endings(endings: Container[str]) -> tuple[str, ...]:
    """The endings of the best kind of scoring among a night's files."""
    return next((kind for kind in _SCORINGS if kind[0] in endings), ())


def _ratings(*columns: str) -> dict[str, str]:
    return dict(zip(("rating_deep", "rating_long", "rating_restful"), columns, strict=True))


_SHHS_COLUMNS = {"ahi": "ahi_a0h3", "sex": "gender"}
_SHHS1 = _SHHS_COLUMNS | {"age": "age_s1", "epworth": "ess_s1"} | _ratings("ltdp10", "shlg10", "rest10")
_SHHS2 = _SHHS_COLUMNS | {"age": "age_s2", "epworth": "ess_s2"} | _ratings("ms204a", "ms204b", "ms204c")
# SHHS 1 counts the epochs before lights off, and has no clock time for it.
_SHHS1 |= {"bed_epoch": "stloutp", "minutes_in_bed": "timebedp"}
_SHHS2 |= {"bed_clock": "stloutp", "minutes_in_bed": "timebedp"}
_LIGHTS = {"bed_clock": "stloutp", "rise_clock": "stlonp"}
_CFS = _LIGHTS | {"epworth": "essscor", "family": "familyi"}
_MESA = {"age": "sleepage5c", "sex": "gender1", "epworth": "epslpscl5c"}
_MESA |= {"bed_clock": "stloutp5", "rise_clock": "stlonp5"}
_MROS = {"psqi": "pqpsqi", "epworth": "epepwort"} | _ratings("poxqual1", "poxqual2", "poxqual3")
_MROS |= {"bed_clock": "postlotp", "minutes_in_bed": "potimebd"}
_MROS2 = _MROS | {"ahi": "poahi3", "age": "vs2age1", "bmi": "hwbmi", "sex": "gender"}
_CHAT_NONRANDOMIZED = _LIGHTS | {"ahi": "omahi3", "age": "age_nr", "bmi": "ref8", "sex": "ref9"}
_MROS_BAD = ("aa2033", "aa3905", "aa4225", "aa4398", "aa4928", "aa5622", "aa5660", "aa5781")

_SHHS = NsrrLayout(
    "shhs",
    "Sleep Heart Health Study",
    (
        Visit("shhs1-{}", "shhs1", "shhs1-dataset", "1", _SHHS1, ecg_hz=125),
        Visit("shhs2-{}", "shhs2", "shhs2-dataset", "2", _SHHS2),
    ),
    ("shhs-harmonized-dataset",),
    ("ECG",),
    visit_column="visitnumber",
    sex_codes={"1": "male", "2": "female"},
)

# CFS, MrOS and CHAT store each electrode against Fpz, so their ECG lead is a difference.
LAYOUTS = {
    "shhs": _SHHS,
    "shhs1": replace(_SHHS, visits=_SHHS.visits[:1]),
    "shhs2": replace(_SHHS, visits=_SHHS.visits[1:]),
    "mesa": NsrrLayout(
        "mesa",
        "Multi-Ethnic Study of Atherosclerosis",
        (Visit("mesa-sleep-{}", "", "mesa-sleep-dataset", columns=_MESA),),
        ("mesa-sleep-harmonized-dataset",),
        ("EKG",),
        id_column="mesaid",
        id_digits=4,
        sex_codes={"0": "female", "1": "male"},
        bad_staging=("mesa-sleep-1738", "mesa-sleep-6476"),
    ),
    "cfs": NsrrLayout(
        "cfs",
        "Cleveland Family Study",
        (Visit("cfs-visit5-{}", "", "cfs-visit5-dataset", columns=_CFS),),
        ("cfs-visit5-harmonized-dataset",),
        (("ECG1", "ECG2"),),
    ),
    "mros": NsrrLayout(
        "mros",
        "MrOS Sleep Study",
        (
            Visit("mros-visit1-{}", "visit1", "mros-visit1-dataset", "1", _MROS),
            Visit("mros-visit2-{}", "visit2", "mros-visit2-dataset", "2", _MROS2, lists_others=True),
        ),
        ("mros-visit1-harmonized",),
        (("ECG L", "ECG R"), ("ECGL", "ECGR"), "ECG L-ECG R"),
        visit_column="visit",
        sex_codes={"2": "male"},
        bad_staging=tuple(f"mros-visit1-{person}" for person in _MROS_BAD),
    ),
    "chat": NsrrLayout(
        "chat",
        "Childhood Adenotonsillectomy Trial",
        (
            Visit("chat-baseline-{}", "baseline", "chat-baseline-dataset", "3", _LIGHTS),
            Visit("chat-followup-{}", "followup", "chat-followup-dataset", "10", _LIGHTS),
            Visit(
                "chat-baseline-nonrandomized-{}",
                "nonrandomized",
                "chat-nonrandomized-dataset",
                "3",
                _CHAT_NONRANDOMIZED,
                ahi_definition="no central apneas; hypopneas with a 3 % desaturation or an arousal (omahi3)",
            ),
        ),
        ("chat-harmonized-dataset",),
        (("ECG3", "ECG1"), ("ECG2", "ECG1")),
        visit_column="vnum",
        sex_codes={"1": "male", "2": "female"},
        unsure=Event.MIXED_APNEA,
    ),
    "wsc": NsrrLayout(
        "wsc",
        "Wisconsin Sleep Cohort",
        tuple(Visit(f"wsc-visit{n}-{{}}-nsrr", "", "wsc-dataset", n, {"epworth": "ess"}) for n in "123456789"),
        ("wsc-harmonized-dataset", "wsc-dataset-harmonized"),
        ("ECG",),
        id_column="wsc_id",
        visit_column="wsc_vst",
        has_xml=False,
    ),
}
