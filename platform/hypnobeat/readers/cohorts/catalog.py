"""The adapters by name, and the choice of one for a folder."""

import re
from pathlib import Path

from hypnobeat.errors import HypnobeatError, InputError
from hypnobeat.readers.cohorts import apnea_ecg, challenge_2018, edf_cohorts, folder, mmash, sleep_accel, slpdb, ucddb
from hypnobeat.readers.cohorts.adapter import Adapter
from hypnobeat.readers.cohorts.nsrr import adapters as nsrr_adapters
from hypnobeat.readers.files import Outline
from hypnobeat.settings import suggest

# They are tried in this order, so the most general layout is last.
ADAPTERS = {
    adapter.name: adapter
    for adapter in (
        slpdb.ADAPTER,
        apnea_ecg.ADAPTER,
        ucddb.ADAPTER,
        mmash.ADAPTER,
        sleep_accel.ADAPTER,
        challenge_2018.ADAPTER,
        edf_cohorts.CAP,
        edf_cohorts.HMC,
        *nsrr_adapters.ADAPTERS,
        folder.ADAPTER,
    )
}

_ALIASES = {"cinc2018": "challenge-2018", "physionet2018": "challenge-2018", "cap": "capslpdb"}
_ALIASES |= {"hmcsleepstaging": "hmc", "apnoeaecg": "apnea-ecg", "ucd": "ucddb"}


def adapter_named(name: str) -> Adapter | None:
    """Find an adapter by its name or a usual other one, whatever the letter case and punctuation."""
    names = {name.replace("-", ""): name for name in ADAPTERS} | _ALIASES
    spelling = re.sub(r"[\W_]", "", name.lower())
    return ADAPTERS[names[spelling]] if spelling in names else None


def choose_adapter(cohort: str, path: Path, format: str | None) -> Adapter:
    """The adapter named by `format`, else by the cohort's name, else the one that knows the files."""
    if path.is_file() and format in (None, folder.ADAPTER.name):
        return folder.ADAPTER
    if not path.is_dir():
        raise InputError(path, "there is no such folder", "Give the folder that holds the recordings")
    if adapter := adapter_named(format or cohort):
        return adapter
    if format:
        raise HypnobeatError(f"'{format}' is not a format. {suggest(format, ADAPTERS)}")
    outline = Outline(path)
    return next((adapter for adapter in ADAPTERS.values() if adapter.recognises(outline)), folder.ADAPTER)
