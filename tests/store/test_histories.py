"""Any history of a lab's files and commands, in both formats and on both kinds of storage."""

import os
import shutil
import tempfile
from pathlib import Path

import pytest
import xarray as xr
from hypothesis import settings, strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    initialize,
    invariant,
    precondition,
    rule,
    run_state_machine_as_test,
)

import hypnobeat
from hypnobeat.simulator.cohort import write_folder
from hypnobeat.store.cohort import Cohort
from hypnobeat.workspace import Workspace
from support.commands import cli
from support.leavers import delete, rename
from support.stores import as_format_1


@pytest.fixture(scope="module")
def spare_nights(tmp_path_factory):
    folder = tmp_path_factory.mktemp("spare")
    write_folder(folder, nights=16, seed=3, hours=0.2)
    return folder


@pytest.mark.filterwarnings("ignore:.*lack current features")
@pytest.mark.parametrize(("storage", "histories", "steps"), [("disk", 10, 12), ("s3", 2, 5)])
def test_any_history_ends_as_a_fresh_workspace_would(spare_nights, tmp_path, request, storage, histories, steps):
    bucket = request.getfixturevalue("s3").bucket if storage == "s3" else None
    migrations = []

    class Lab(RuleBasedStateMachine):
        def __init__(self):
            super().__init__()
            self.root = Path(tempfile.mkdtemp(dir=tmp_path))
            self.files, self.shortest, self.count = self.root / "files", 300, 0
            self.use("w")
            self.holders = {}
            self.files.mkdir()
            self.add("a")
            self.add("b")
            self.update(prune=False)

        def run(self, *arguments):
            ran = cli(*arguments, "--workspace", self.workspace)
            assert ran.status == 0, ran.err
            if "Migrating" in ran.err:
                migrations.append(arguments[0])

        def use(self, name):
            self.workspace = self.root / name
            if bucket:
                os.environ["HYPNOBEAT_STORE"] = f"s3://{bucket}/{self.root.name}/{name}"

        def cohort(self):
            return Cohort.named(Workspace(self.workspace), "lab")

        def opened(self):
            return hypnobeat.open_cohort("lab", workspace=self.workspace).load()

        @initialize(is_new=st.booleans())
        def start(self, is_new):
            if not is_new:
                self.go_back_to_format_1()

        @rule()
        def go_back_to_format_1(self):
            as_format_1(self.cohort())
            self.holders = {}

        @rule()
        def migrate(self):
            before = self.opened()
            self.run("migrate")
            xr.testing.assert_equal(self.opened(), before)

        @invariant()
        def no_row_is_reused(self):
            for record, index in self.cohort().nights().indexes.items():
                assert self.holders.setdefault(index, record) == record

        def pick(self, number):
            names = sorted(path.name[0] for path in self.files.glob("*.beats.csv"))
            return names[number % len(names)]

        @rule(name=st.sampled_from("abcde"))
        def add(self, name):
            self.count += 1
            for role in ("beats", "hypnogram"):
                shutil.copy(spare_nights / f"sim{self.count:04d}.{role}.csv", self.files / f"{name}.{role}.csv")

        @rule(number=st.integers(0, 4), role=st.sampled_from(["beats", "hypnogram"]))
        def edit(self, number, role):
            path = self.files / f"{self.pick(number)}.{role}.csv"
            path.write_text("".join(path.read_text().splitlines(keepends=True)[:-1]))

        @rule(number=st.integers(0, 4), name=st.sampled_from("abcde"))
        def rename(self, number, name):
            rename(self.files, self.pick(number), name)

        @precondition(lambda self: len(list(self.files.glob("*.beats.csv"))) > 1)
        @rule(number=st.integers(0, 4), by_command=st.booleans())
        def withdraw(self, number, by_command):
            name = self.pick(number)
            if by_command:
                self.update(prune=False)
                self.run("remove", "lab", "--record", name, "--yes")
            delete(self.files, name)

        @rule(shortest=st.sampled_from([300, 750]))
        def change_settings(self, shortest):
            self.shortest = shortest
            self.run("ingest", "lab", self.files, "--set", f"cleaning.shortest={shortest}")

        @precondition(lambda self: not bucket)
        @rule()
        def move_the_workspace(self):
            self.workspace = self.workspace.rename(self.workspace.with_name(f"{self.workspace.name}w"))

        @rule(prune=st.booleans())
        def update(self, prune):
            self.run("ingest", "lab", self.files, *(["--prune"] if prune else []))
            self.run("features", "lab", "--features", "rmssd")

        def teardown(self):
            self.update(prune=True)
            self.run("verify")
            worn = self.opened()
            self.use("fresh")
            self.change_settings(self.shortest)
            self.update(prune=False)
            xr.testing.assert_equal(worn, self.opened())

    run_state_machine_as_test(Lab, settings=settings(max_examples=histories, stateful_step_count=steps))
    assert migrations
