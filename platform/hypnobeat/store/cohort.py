"""A cohort's tables within the store."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Literal, Self, get_args

from hypnobeat.console import say
from hypnobeat.errors import HypnobeatError
from hypnobeat.schema import FORMAT_VERSION
from hypnobeat.settings import suggest
from hypnobeat.store.files import Folder, StoreError, StoreOutageError
from hypnobeat.store.lock import write_lock
from hypnobeat.store.migration import UNDER_WAY, migrate_tables
from hypnobeat.store.table import Table, erase_table
from hypnobeat.workspace import Workspace, path_name, path_name_among

Derived = Literal["features", "predictions", "hrv"]

NIGHTS = "nights.zarr"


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
        root = Folder.at(workspace.store_url)
        return cls(name, root / path_name_among(name, root.names()))

    @classmethod
    def stored(cls, workspace: Workspace, name: str, *, snapshot: bool = False) -> Self:
        """A cohort that holds at least one record."""
        cohort = cls.named(workspace, name)
        if snapshot:
            cohort = cohort.snapshot()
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
        return self.table(NIGHTS)

    def derived(self, kind: Derived, key: str) -> Table:
        return self.table(f"{kind}/{path_name(key)}.zarr")

    def table(self, name: str) -> Table:
        """One of `table_names`."""
        if self._kept is None:
            return Table.open(self.folder / name, _is_packed(name))
        if name not in self._kept:
            self._kept[name] = Table.open(self.folder / name, _is_packed(name))
        return self._kept[name]

    def derived_keys(self, kind: Derived) -> list[str]:
        return [name.removesuffix(".zarr") for name in (self.folder / kind).names() if name.endswith(".zarr")]

    def table_names(self) -> list[str]:
        """The tables' paths within the cohort. The nights come last, since all others rest on them."""
        return [*(f"{kind}/{key}.zarr" for kind in get_args(Derived) for key in self.derived_keys(kind)), NIGHTS]

    def erase(self) -> None:
        """The caller holds the lock. After a kill no table is left half, and the nights are the last to go."""
        for name in self.table_names():
            erase_table(self.folder / name)
        for kind in get_args(Derived):
            (self.folder / kind).remove_all()
        self.folder.remove([UNDER_WAY])

    @contextmanager
    def lock(self, *, migrate: bool = True) -> Iterator[None]:
        """Be the cohort's one writer. Only format 2 is written, so a cohort of format 1 is migrated first."""
        with write_lock(self.folder, self.name):
            if migrate and (self._is_half_migrated() or self.nights().format_version < FORMAT_VERSION):
                self.migrate()
            yield

    def needs_migration(self) -> bool:
        return self._is_half_migrated() or any(table.format_version < FORMAT_VERSION for table in self._tables())

    def migrate(self, *, withdraw_damaged: bool = False) -> None:
        """The caller holds the lock."""
        say(f"Migrating cohort '{self.name}' to store format {FORMAT_VERSION}, which earlier releases cannot open.")
        tables = [(self.table(name), _is_packed(name)) for name in self.table_names()]
        migrate_tables(self.folder, tables, withdraw_damaged=withdraw_damaged)

    def _is_half_migrated(self) -> bool:
        return self.folder.read([UNDER_WAY]) != [None]

    def _tables(self) -> Iterator[Table]:
        return map(self.table, self.table_names())


def _is_packed(table: str) -> bool:
    """People read the nights, window features and predictions by name. Programs read the others, and all at once."""
    return table != NIGHTS and not table.startswith(("features/window-", "predictions/"))


def stored_cohorts(workspace: Workspace) -> list[Cohort]:
    """One whose manifest is damaged goes by its folder's name, so that it hides no other."""
    root, cohorts = Folder.at(workspace.store_url), []
    for entry in (entry for entry in root.names() if not entry.startswith(".")):
        try:
            name = Table.open(root / entry / NIGHTS).provenance.get("cohort")
        except StoreOutageError:
            raise
        except StoreError:
            name = entry
        if name:
            cohorts.append(Cohort(name, root / entry))
    return sorted(cohorts, key=lambda cohort: cohort.name)


def cohort_names(workspace: Workspace) -> list[str]:
    return [cohort.name for cohort in stored_cohorts(workspace)]
