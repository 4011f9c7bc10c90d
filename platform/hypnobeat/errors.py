"""The errors that a user can act on. Each message names the cause and the remedy."""

import os
import re
from pathlib import Path

_SECRET_NAME = re.compile(r"(TOKEN|PASSWORD|SECRET|_KEY|AUTH_STRING)$")


class HypnobeatError(Exception):
    """A problem with the user's input or set-up; the command line prints it without a traceback."""


class InputError(HypnobeatError):
    """A file that cannot be used."""

    def __init__(self, path: Path | str, cause: str, remedy: str) -> None:
        super().__init__(path, cause, remedy)

    def __str__(self) -> str:
        path, cause, remedy = self.args
        return f"{path}: {cause}. {remedy}."


class MissingLabelsError(HypnobeatError):
    """The cohorts lack the labels, or the number of subjects, that a study needs."""


class OutageError(HypnobeatError):
    """A failure that is not one record's own. It stops the whole step, where the records would fail one by one."""


def describe(error: BaseException) -> str:
    """One line for a failure, with its type when we did not word it ourselves."""
    text = " ".join(str(error).split())
    return text if isinstance(error, HypnobeatError) else f"{type(error).__name__}: {text}"


def without_credentials(text: str) -> str:
    """Remove the user and query of any URL, and any secret that the environment holds."""
    for name, value in os.environ.items():
        if _SECRET_NAME.search(name) and len(value) >= 8:
            text = text.replace(value, "***")
    text = re.sub(r"(?<=://)[^/\s]*@", "", text)
    return re.sub(r"(://[^\s?]*)\?[^\s'\")]*", r"\1", text)
