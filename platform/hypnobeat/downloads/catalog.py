"""The cohorts that can be downloaded, by name."""

from collections.abc import Callable
from functools import partial

from hypnobeat.downloads import nsrr, physionet
from hypnobeat.downloads.downloads import Downloads
from hypnobeat.downloads.remote import RemoteCohort
from hypnobeat.errors import HypnobeatError
from hypnobeat.settings import suggest

# A source has the name of the adapter that reads it.
SOURCES: dict[str, Callable[[Downloads], RemoteCohort]] = {
    **{name: partial(physionet.remote_cohort, name) for name in physionet.PROJECTS},
    **{name: partial(nsrr.remote_cohort, name) for name in nsrr.COHORTS},
}


def source_name(name: str) -> str:
    if not is_source(name):
        raise HypnobeatError(f"'{name}' is not a cohort that can be downloaded. {suggest(name, SOURCES)}")
    return name.lower()


def is_source(name: str) -> bool:
    return name.lower() in SOURCES
