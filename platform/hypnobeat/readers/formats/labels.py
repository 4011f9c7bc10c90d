"""What scorers call stages and respiratory events, in English, French and German."""

import re
import unicodedata
from collections.abc import Iterable
from functools import lru_cache

from hypnobeat.readers.scoring import Legend
from hypnobeat.schema import Event, Scored

# Scoring in four classes does not tell N1 from N2. Core is Apple's word for the two.
_LIGHT_SLEEP = "light core asleepcore leicht leger"
_STAGE_NAMES = {
    Scored.W: "w wake awake wakefulness waking wk wach eveil veille s0 stage0",
    Scored.S1: "n1 s1 nrem1 nonrem1 stage1 nr1",
    Scored.S2: "n2 s2 nrem2 nonrem2 stage2 nr2 " + _LIGHT_SLEEP,
    Scored.S3: "n3 s3 nrem3 nonrem3 stage3 nr3 sws deep asleepdeep slowwave tief profond",
    Scored.S4: "n4 s4 nrem4 nonrem4 stage4 nr4",
    Scored.REM: "r rem asleeprem sp paradoxal",
    Scored.MOVEMENT: "m mt mvt movement movementtime mouvement bewegung",
    Scored.UNSCORED: "? u uns unscored unscorable notscored nostage unknown undefined a art artifact artefact artefakt "
    "na nan nonscore unbewertet",
}
_STAGES = {name: stage for stage, names in _STAGE_NAMES.items() for name in names.split()}
_APNEA = "(?:apno?ea|apnee|apnoe)"
_CENTRAL, _MIXED, _OBSTRUCTIVE = "(?:[cz]entrale?|c)", "(?:mixed|mixte|gemischte?|m)", "(?:obstru[ck]tive?|obst?|o)"
_ANY_KIND = f"(?:{_CENTRAL}|{_MIXED}|{_OBSTRUCTIVE})"
_EVENT_NAMES = {
    Event.HYPOPNEA: f"{_ANY_KIND}?(?:hypopno?ea|hypopnee|hypopnoe|hyp|h){_ANY_KIND}?",
    Event.CENTRAL_APNEA: f"{_CENTRAL}(?:sleep)?{_APNEA}|(?:{_APNEA}|a){_CENTRAL}|cs?a",
    Event.MIXED_APNEA: f"{_MIXED}(?:sleep)?{_APNEA}|(?:{_APNEA}|a){_MIXED}|ms?a",
    # An apnea of no stated kind counts as the commonest one.
    Event.OBSTRUCTIVE_APNEA: f"{_OBSTRUCTIVE}(?:sleep)?{_APNEA}|(?:{_APNEA}|a){_OBSTRUCTIVE}|os?a|{_APNEA}",
}
# These words may follow an event's name. They say how it ended, or in which stage or position it happened.
_QUALIFIER = re.compile(
    r"with|without|w|wo|no|and|or|in|on|mit|ohne|und|oder|avec|sans|et|ou|en|de|(micro|mikro)?(arousals?|eveils?)?"
    r"|desat\w*|entsattigung|spo|sao|oxygen|drop|snor\w*|(brady|tachy)cardia|n?rem|(non)?supine|non|prone|left|right"
    r"|side|lateral|upright|position|ruckenlage|dorsal"
)
_OTHER_THINGS = re.compile(
    r"arous|rera|desat|spo2|sao2|snor|schnarch|ronfle|limb|\bleg|plm|\blm|\bpl\b|lights?.?(on|off|out)|licht|lumiere"
    r"|art[ie]fa[ck]t|posit|supine|prone|upright|^(left|right)$|flow.?lim|fluss|mcap|spindle|k.?complex|micro.?eveil"
    r"|calib|imped|record|montage|(brady|tachy)card|heart|puls|ptt|movement|mouvement|bewegung|brux|paradox.*breath"
    r"|^l$|^\.$|body|normal"
)
_LIKE_APNEA = re.compile(r"ap+n[eo]|hy?p\w{0,3}n[eo]")
# "Arousal (apnea)" and "Apnea-related arousal" name what an apnea caused, and the apnea has a row of its own.
_AN_EFFECT = re.compile(
    r"\W*((resp\w*|eeg|micro|mikro|spo2|oxygen)[\W_]*)?(arous|eveil|desat|limb|leg|p?lm|snor)"
    r"|.*(related|associated|induced)[\W_]*(arous|desat)\w*$"
)
_LIGHTS = r"\W*(lights?|licht|lumieres?)[\W_]*"
_LIGHTS_OFF = re.compile(rf"{_LIGHTS}(off|out|aus|eteintes?)\b|extinction des (feux|lumieres)")
_LIGHTS_ON = re.compile(rf"{_LIGHTS}(on|an|ein|allumees?)\b|allumage des lumieres")
SAYS_STAGE = re.compile(r"sleep[ _-]stage|sleep-|stage\b|stad(e|ium)\b|schlafstadium", re.I)


def _normalised(label: str) -> str:
    """The label in lower case, without accents, and without what the NSRR appends after `|` and HMC after `@@`."""
    name = re.split(r"\||@@", label.lower())[0]
    return re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", name))


def _stage_key(label: str) -> str:
    name = re.sub(r"[\s_/:-]|(?<!^a)sleep|schlaf|sommeil", "", _normalised(label)).rstrip(".")
    return re.sub(r"^stad(e|ium)", "stage", name)


@lru_cache(1024)
def stage_named(label: str) -> Scored | None:
    """The stage for `N2`, `Sleep stage 2`, `SLEEP-S2`, `Éveil` and the like. A bare number names none."""
    name = _stage_key(label)
    return _STAGES.get(name, _STAGES.get(name.removeprefix("stage")))


def light_sleep_warnings(labels: Iterable[str], legend: Legend) -> list[str]:
    """Minutes of N1 and N2 mean something else in a night that was scored in four classes."""
    names = {_stage_key(label).removeprefix("stage") for label in set(labels) if legend_key(label) not in legend}
    if names.isdisjoint(_LIGHT_SLEEP.split()):
        return []
    return ["its light sleep is stored as N2, so it has no N1"]


def stage_of(label: str, legend: Legend) -> int | None:
    return legend.get(legend_key(label), stage_named(label))


def legend_key(label: str) -> str:
    """The label as a legend lists it: in lower case, and with `2.0` as `2`."""
    return re.sub(r"(?<=\d)[.,]0+$", "", label.casefold())


@lru_cache(1024)
def event_named(label: str) -> Event | None:
    """The kind for `Obstructive Apnea`, `resp_centralapnea`, `HYP-O`, `Hypopnea with arousal` and the like."""
    words = re.findall(r"[^\W\d_]+", _normalised(label))
    if _AN_EFFECT.match(_normalised(label)):
        return None
    while len(words) > 1 and _event_of(words) is None and _QUALIFIER.fullmatch(words[-1]):
        words.pop()
    while len(words) > 1 and words[0] in ("rem", "nrem", "supine", "prone"):
        words.pop(0)
    # Without their digits, the lead C3-A2 and the strap H10 would pass for abbreviations.
    if len("".join(words)) <= 3 and re.search(r"\d(?!\s?%)", label):
        return None
    return _event_of(words)


def _event_of(words: list[str]) -> Event | None:
    name = re.sub(r"^resp(iratory)?(event)?", "", "".join(words))
    return next((kind for kind, names in _EVENT_NAMES.items() if re.fullmatch(names, name)), None)


def may_be_an_arousal(label: str) -> bool:
    """`MA` is a mixed apnea or a micro-arousal, and `Hypopnea Arousal` is a hypopnea or the arousal that it caused."""
    text = _normalised(label)
    if not re.fullmatch(r"m\.?a\.?|[a-z. ]*pn\w+[ _-]arousal", text.strip()):
        return False
    # A joining word settles it: "Hypopnea with arousal" is a hypopnea.
    return not re.search(r"\b(with|without|and|or|no|mit|ohne)\b", text)


def is_like_apnea(label: str) -> bool:
    """Whether it names an apnea or hypopnea, of a known kind or not."""
    return bool(_LIKE_APNEA.search(_normalised(label))) and not _AN_EFFECT.match(_normalised(label))


def is_about_breathing(label: str) -> bool:
    """Whether it names a respiratory event, in full or by an abbreviation such as `OA`."""
    return event_named(label) is not None or is_like_apnea(label)


def is_irrelevant(label: str) -> bool:
    """Whether it is a thing that scorers mark, and neither a stage nor an apnea."""
    return bool(_OTHER_THINGS.search(_normalised(label))) and not is_like_apnea(label)


def is_lights_off(label: str) -> bool:
    return bool(_LIGHTS_OFF.match(_normalised(label)))


def is_lights_on(label: str) -> bool:
    return bool(_LIGHTS_ON.match(_normalised(label)))
