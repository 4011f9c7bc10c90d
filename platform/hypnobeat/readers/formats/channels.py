"""Telling which of a recording's channels is the ECG."""

import re
from collections.abc import Sequence
from pathlib import Path

from hypnobeat.errors import InputError
from hypnobeat.night import Account

Lead = str | tuple[str, str]
"""A channel's label, or two labels for the first channel minus the second."""

MAX_SAMPLES = 1_000_000_000

_ECG = re.compile(r"(?<![a-z])(e[ck]g|electrocardio)", re.I)
_STANDARD_LEAD = re.compile(r"(lead|ml)?(i{1,3})|lead[123]|av[rlf]|(lead)?v[1-6]|mcl[1-6]|cm5")
_DERIVED = re.compile(r"(?<![a-z])(hr|rate|rri?|ibi|bpm|pulse|resp|edr|quality|status|imp(edance)?)(?![a-z])", re.I)


def choose_channels(
    path: Path, labels: Sequence[str], channel: str | None, preferred: Sequence[Lead] = ()
) -> tuple[int, ...]:
    """The index of the ECG among `labels`, or two indices whose difference is the ECG."""
    keys = [_key(label) for label in labels]
    leads = _meanings(channel) if channel else preferred
    for lead in leads:
        wanted = [_key(lead)] if isinstance(lead, str) else [_key(label) for label in lead]
        if all(key in keys for key in wanted) and len(set(wanted)) == len(wanted):
            return tuple(keys.index(key) for key in wanted)
    known = f"its channels are {', '.join(labels)[:600]}" if labels else "it has no signals"
    if channel:
        raise InputError(path, f"it has no channel '{channel}': {known}", "Name one of them with --channel")
    if found := _leads(labels):
        return (found[0],)
    remedy = "If one of them is an ECG, name it with --channel" if labels else "Give the file with the signals"
    raise InputError(path, f"it has no ECG channel: {known}", remedy)


def spare_channels(labels: Sequence[str], chosen: tuple[int, ...], channel: str | None) -> list[str]:
    """The other ECG channels, unless the user has named one."""
    return [] if channel else [labels[i] for i in _leads(labels) if (i,) != chosen]


def channel_account(labels: Sequence[str], chosen: tuple[int, ...], fs: float) -> Account:
    used = {" - ".join(labels[i] for i in chosen): f"the ECG, at {fs:g} Hz"}
    return Account("signals", used, [label for i, label in enumerate(labels) if i not in chosen])


def _leads(labels: Sequence[str]) -> list[int]:
    named = [i for i, label in enumerate(labels) if _ECG.search(label) and not _DERIVED.search(label)]
    return named or [i for i, label in enumerate(labels) if _STANDARD_LEAD.fullmatch(_key(label))]


def check_length(path: Path, samples: float) -> None:
    if samples > MAX_SAMPLES:
        cause = f"its ECG has {samples:,.0f} samples, over the limit of {MAX_SAMPLES:,}"
        raise InputError(path, cause, "Split the recording")


def _key(label: str) -> str:
    return re.sub(r"[\s_]+", "", label.casefold())


def _meanings(channel: str) -> list[Lead]:
    """A label can itself hold a hyphen, so the whole name comes before any difference."""
    return [channel, *((channel[:i], channel[i + 1 :]) for i, letter in enumerate(channel) if letter == "-")]
