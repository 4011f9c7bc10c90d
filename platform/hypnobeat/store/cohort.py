"""A cohort's tables within the store."""

from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from typing import Literal, Self, get_args

from hypnobeat.errors import HypnobeatError
from hypnobeat.settings import suggest
from hypnobeat.store.files import Folder, StoreError, StoreOutageError
from hypnobeat.store.lock import write_lock
from hypnobeat.store.table import Table, erase_table
from hypnobeat.workspace import Workspace, path_name

Derived = Literal["features", "predictions", "hrv"]


@dataclass(frozen=True)
class Cohort:
    name: str
    folder: Folder
    _kept: dict[str, Table] | None = field(default=None, compare=False, repr=False)

    @classmethod
    def named(cls, workspace: Workspace, name: str) -> Self:
        """The cohort's place in the store, whether or not anything is there yet."""
        if not name.strip():
            raise HypnobeatError("The cohort's name is empty. Give it one.")
        return cls(name, Folder.at(workspace.store_url) / path_name(name))

    @classmethod
    def stored(cls, workspace: Workspace, name: str) -> Self:
        """A cohort that holds at least one record."""
        cohort = cls.named(workspace, name)
        if not cohort.nights().rows:
            others = [other for other in cohort_names(workspace) if other != name]
            hint = f"{suggest(name, others)} Or ingest it" if others else "Ingest it first"
            raise HypnobeatError(
                f"Cohort '{name}' has no records in {Folder.at(workspace.store_url)}. "
                f"{hint}: hypnobeat ingest COHORT PATH"
            )
        return cohort

    def snapshot(self) -> Self:
        """For reading: each table stays as it was first opened, so that data and their digests agree."""
        return type(self)(self.name, self.folder, {})

    def nights(self) -> Table:
        return self._table(self.folder / "nights.zarr")

    def derived(self, kind: Derived, key: str) -> Table:
        return self._table(self.folder / kind / f"{path_name(key)}.zarr")

    def _table(self, folder: Folder) -> Table:
        if self._kept is None:
            return Table.open(folder)
        if folder.path not in self._kept:
            self._kept[folder.path] = Table.open(folder)
        return self._kept[folder.path]

    def derived_keys(self, kind: Derived) -> list[str]:
        return [name.removesuffix(".zarr") for name in (self.folder / kind).names() if name.endswith(".zarr")]

    def erase(self) -> None:
        """The caller holds the lock. After a kill no table is left half, and the nights are the last to go."""
        tables = [self.folder / kind / f"{key}.zarr" for kind in get_args(Derived) for key in self.derived_keys(kind)]
        for folder in (*tables, self.folder / "nights.zarr"):
            erase_table(folder)
        for kind in get_args(Derived):
            (self.folder / kind).remove_all()

    def lock(self) -> AbstractContextManager[None]:
        return write_lock(self.folder, self.name)


def cohort_names(workspace: Workspace) -> list[str]:
    """A cohort whose manifest is lost goes by its folder's name, so that it hides no other."""
    root, names = Folder.at(workspace.store_url), []
    for entry in (entry for entry in root.names() if not entry.startswith(".")):
        try:
            names.append(Table.open(root / entry / "nights.zarr").provenance.get("cohort"))
        except StoreOutageError:
            raise
        except StoreError:
            names.append(entry)
    return sorted(filter(None, names))
