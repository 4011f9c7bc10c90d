"""What scorers call stages and respiratory events, in English, French and German."""

import re
import unicodedata
from functools import lru_cache

from hypnobeat.readers.scoring import Legend
from hypnobeat.schema import Event, Scored

_STAGE_NAMES = {
    Scored.W: "w wake awake wakefulness waking wk wach eveil veille s0 stage0",
    Scored.S1: "n1 s1 nrem1 nonrem1 stage1 nr1",
    Scored.S2: "n2 s2 nrem2 nonrem2 stage2 nr2",
    Scored.S3: "n3 s3 nrem3 nonrem3 stage3 nr3 sws",
    Scored.S4: "n4 s4 nrem4 nonrem4 stage4 nr4",
    Scored.REM: "r rem sp paradoxal",
    Scored.MOVEMENT: "m mt mvt movement movementtime mouvement bewegung",
    Scored.UNSCORED: "? u uns unscored unscorable notscored nostage unknown undefined a art artifact artefact artefakt "
    "na nan nonscore unbewertet",
}
_STAGES = {name: stage for stage, names in _STAGE_NAMES.items() for name in names.split()}
_APNEA = "(?:apno?ea|apnee|apnoe)"
_KINDS = {Event.CENTRAL_APNEA: "(?:[cz]entrale?|c)", Event.MIXED_APNEA: "(?:mixed|mixte|gemischte?|m)"}
_KINDS |= {Event.OBSTRUCTIVE_APNEA: "(?:obstru[ck]tive?|obst?|o)"}
_ANY_KIND = f"(?:{'|'.join(_KINDS.values())})"
_EVENT_NAMES = {
    Event.HYPOPNEA: f"{_ANY_KIND}?(?:hypopno?ea|hypopnee|hypopnoe|hyp|h){_ANY_KIND}?",
    **{event: f"{kind}(?:sleep)?{_APNEA}|(?:{_APNEA}|a){kind}|{kind[-2]}s?a" for event, kind in _KINDS.items()},
}
# An apnea of no stated kind counts as the commonest one.
_EVENT_NAMES[Event.OBSTRUCTIVE_APNEA] += f"|{_APNEA}"
_IRRELEVANT = re.compile(
    r"arous|rera|desat|spo2|sao2|snor|schnarch|ronfle|limb|\bleg|plm|\blm|\bpl\b|lights?.?(on|off|out)|licht|lumiere"
    r"|art[ie]fa[ck]t|posit|supine|prone|upright|^(left|right)$|flow.?lim|fluss|mcap|spindle|k.?complex|micro.?eveil"
    r"|calib|imped|record|montage|(brady|tachy)card|heart|puls|ptt|movement|mouvement|bewegung|brux|paradox.*breath"
    r"|^l$|^\.$|body|normal"
)
_LIKE_APNEA = re.compile(r"ap+n[eo]|hy?p\w{0,3}n[eo]")
SAYS_STAGE = re.compile(r"sleep[ _-]stage|sleep-|stage\b|stad(e|ium)\b|schlafstadium", re.I)


def _plain(label: str) -> str:
    """In lower case, without accents, and without what the NSRR and HMC append."""
    return re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", re.split(r"\||@@", label.lower())[0]))


@lru_cache(1024)
def stage_named(label: str) -> Scored | None:
    """The stage for `N2`, `Sleep stage 2`, `SLEEP-S2`, `Éveil` and the like. A bare number names none."""
    name = re.sub(r"[\s_/:-]|sleep|schlaf|sommeil", "", _plain(label)).rstrip(".")
    name = re.sub(r"^stad(e|ium)", "stage", name)
    return _STAGES.get(name, _STAGES.get(name.removeprefix("stage")))


def stage_of(label: str, legend: Legend) -> int | None:
    return legend.get(legend_key(label), stage_named(label))


def legend_key(label: str) -> str:
    return re.sub(r"(?<=\d)[.,]0+$", "", label.casefold())


@lru_cache(1024)
def event_named(label: str) -> Event | None:
    """The kind for `Obstructive Apnea`, `resp_centralapnea`, `HYP-O`, `A. Mixte` and the like."""
    name = re.sub(r"^resp(iratory)?(event)?", "", re.sub(r"[\W\d_]", "", _plain(label)))
    # Without their digits, the lead C3-A2 and the strap H10 would pass for abbreviations.
    if len(name) <= 3 and re.search(r"\d", label):
        return None
    return next((kind for kind, names in _EVENT_NAMES.items() if re.fullmatch(names, name)), None)


def is_irrelevant(label: str) -> bool:
    """Whether it is a thing that scorers mark, and neither a stage nor an apnea."""
    return bool(_IRRELEVANT.search(_plain(label)))


def is_like_apnea(label: str) -> bool:
    return bool(_LIKE_APNEA.search(_plain(label))) and not is_irrelevant(label)
