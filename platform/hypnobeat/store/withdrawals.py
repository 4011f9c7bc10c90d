"""What the store remembers of removed nights. It holds what their beats are known by, and salted hashes of names."""

import hashlib
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Literal, Self

from pydantic import BaseModel

from hypnobeat.store.files import Folder, StoreError
from hypnobeat.store.landmarks import matching_pairs
from hypnobeat.store.rows import Row
from hypnobeat.workspace import Workspace

# No cohort's folder starts with an underscore. A hidden folder would be missed by `cp -r stores/*`.
_FOLDER = "_withdrawn"
_WORD = re.compile(r"[^\W_]+")

Extent = Literal["person", "records", "cohort"]


class Withdrawal(BaseModel, frozen=True):
    """What one removal took from one cohort. Only a person is kept out; the rest is remembered for a purge."""

    key: str
    extent: Extent
    person: str = ""
    """A token that is the same in each cohort that the person was in."""
    salt: str
    cohort: str
    folders: list[str] = []
    records: list[str] = []
    subjects: list[str] = []
    spellings: list[str] = []
    """Both kinds of name, without letter case, punctuation and leading zeros, to find them within a text."""
    most_words: int = 0
    fingerprints: list[str] = []
    landmarks: list[str] = []
    """What near copies of the nights are known by."""
    runs: list[str] = []
    """The MLflow runs that rested on the nights."""

    @classmethod
    def begin(cls, extent: Extent, salt: str, cohort: str, token: str) -> Self:
        """`token` tells it from the cohort's other withdrawals."""
        key, person = _hashed(salt, f"{token}/{cohort}"), token if extent == "person" else ""
        return cls(key=key, extent=extent, person=person, salt=salt, cohort=_hashed(salt, cohort))

    def extended(
        self,
        *,
        folders: Iterable[str] = (),
        records: Sequence[str] = (),
        subjects: Sequence[str] = (),
        fingerprints: Iterable[str] = (),
        landmarks: Iterable[str] = (),
        runs: Iterable[str] = (),
    ) -> Self:
        phrases = [words for name in (*records, *subjects) if (words := _words(name))]
        names = {"folders": folders, "records": records, "subjects": subjects, "spellings": map(" ".join, phrases)}
        added = {field: [_hashed(self.salt, name) for name in new] for field, new in names.items()}
        added |= {"fingerprints": list(fingerprints), "landmarks": list(landmarks), "runs": list(runs)}
        changes = {field: sorted({*getattr(self, field), *new}) for field, new in added.items()}
        return self.model_copy(update=changes | {"most_words": max([self.most_words, *map(len, phrases)])})

    def is_of_cohort(self, name: str) -> bool:
        return _hashed(self.salt, name) == self.cohort

    def has_night(self, night: Row) -> bool:
        """Whether it is one of the nights, or a near copy of one."""
        if night.fingerprint in self.fingerprints:
            return True
        return bool(self.landmarks) and any(0 in pair for pair in matching_pairs([night.landmarks, *self.landmarks]))

    def has_folder(self, folder: str) -> bool:
        return _hashed(self.salt, folder) in self.folders

    def has_record(self, name: str) -> bool:
        return _hashed(self.salt, name) in self.records

    def has_subject(self, name: str) -> bool:
        return _hashed(self.salt, name) in self.subjects


@dataclass(frozen=True)
class Names:
    """Finds the names of withdrawals within a text, as whole words."""

    withdrawals: Sequence[Withdrawal]

    def is_one(self, name: str) -> bool:
        return self._is_spelling(" ".join(_words(name)))

    def occur_in(self, text: str) -> bool:
        return any(self._spans(text))

    def hidden_in(self, text: str) -> str:
        while span := next(self._spans(text), None):
            text = f"{text[: span[0]]}…{text[span[1] :]}"
        return text

    def _spans(self, text: str) -> Iterator[tuple[int, int]]:
        most = max((withdrawal.most_words for withdrawal in self.withdrawals), default=0)
        places = [match.span() for match in _WORD.finditer(text)] if most else []
        words = [_plain(text[start:end]) for start, end in places]
        for first in range(len(words)):
            for last in reversed(range(first, min(first + most, len(words)))):
                if self._is_spelling(" ".join(words[first : last + 1])):
                    yield places[first][0], places[last][1]

    def _is_spelling(self, phrase: str) -> bool:
        return any(_hashed(salt, phrase) in spellings for salt, spellings in self._by_salt.items())

    @cached_property
    def _by_salt(self) -> dict[str, set[str]]:
        spellings: dict[str, set[str]] = {}
        for withdrawal in self.withdrawals:
            spellings.setdefault(withdrawal.salt, set()).update(withdrawal.spellings)
        return spellings


def read_withdrawals(workspace: Workspace) -> list[Withdrawal]:
    folder, withdrawals = _folder(workspace), []
    names = [name for name in folder.names() if name.endswith(".json") and not name.startswith(".")]
    for name, content in zip(names, folder.read(names), strict=True):
        try:
            if content is not None:
                withdrawals.append(Withdrawal.model_validate_json(content))
        except ValueError:
            raise StoreError(
                f"{folder / name} is damaged, so it is unknown who must be kept out. Restore it from a backup, "
                "or delete it, ingest, and remove that person again."
            ) from None
    return withdrawals


def withdrawn_people(workspace: Workspace) -> list[Withdrawal]:
    return [withdrawal for withdrawal in read_withdrawals(workspace) if withdrawal.extent == "person"]


def withdrawal_in(cohort: str, like: Withdrawal, known: Iterable[Withdrawal]) -> Withdrawal:
    """The same person's withdrawal from another cohort, which is a blank one if it is not among `known`."""
    blank = Withdrawal.begin("person", like.salt, cohort, like.person)
    return next((withdrawal for withdrawal in known if withdrawal.key == blank.key), blank)


def write_withdrawal(workspace: Workspace, withdrawal: Withdrawal) -> None:
    """The caller holds the lock of its cohort."""
    _folder(workspace).write({_file(withdrawal): withdrawal.model_dump_json(indent=1).encode()})


def delete_withdrawals(workspace: Workspace, withdrawals: Iterable[Withdrawal]) -> None:
    _folder(workspace).remove([_file(withdrawal) for withdrawal in withdrawals])


def _folder(workspace: Workspace) -> Folder:
    return Folder.at(workspace.store_url) / _FOLDER


def _file(withdrawal: Withdrawal) -> str:
    return f"{withdrawal.key}.json"


def _words(name: str) -> list[str]:
    return [_plain(word) for word in _WORD.findall(name)]


def _plain(word: str) -> str:
    """Spreadsheets drop leading zeros, and hosts change the letter case."""
    return (word.lstrip("0") or "0") if word.isdecimal() else word.casefold()


@lru_cache(maxsize=1 << 16)
def _hashed(salt: str, name: str) -> str:
    return hashlib.sha256(f"{salt}:{name}".encode(errors="backslashreplace")).hexdigest()[:32]
