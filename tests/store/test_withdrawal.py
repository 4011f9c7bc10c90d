"""Someone withdraws: all their nights go, and stay out."""

import shutil

import pandas as pd
import pytest

import hypnobeat
from hypnobeat.simulator.cohort import write_folder
from hypnobeat.steps import remove
from hypnobeat.store.cohort import Cohort
from support.commands import cli
from support.leavers import ALIAS, COPY, LEAVER, NAMES, NIGHTS, WITHDRAW, delete, files_that_name, rename, write_labs

OTHERS = ["sim0003", "sim0004"]


@pytest.fixture
def lab(workspace, tmp_path):
    folders = write_labs(tmp_path, nights=4, hours=0.2)
    for folder in folders:
        assert cli("ingest", folder.name, folder).status == 0
    return folders[0]


@pytest.fixture
def stays_out(workspace, lab):
    """Withdraws the leaver. The function then ingests a folder, and checks that none of the names comes back."""
    assert cli(*WITHDRAW).status == 0

    def check(cohort="lab", folder=lab, names=NAMES):
        ran = cli("ingest", cohort, folder)
        assert ran.status == 0, ran.err
        assert [name for name in names if name in ran.err + cli("status").out] == []
        assert files_that_name(workspace.root, names) == []
        return ran

    return check


def records(workspace, cohort="lab"):
    return list(Cohort.named(workspace, cohort).nights().records())


def add_night(folder, record, subject, seed=5):
    write_folder(new := folder.with_name(f"new{seed}"), nights=1, seed=seed, hours=0.2)
    shutil.copy(new / "sim0001.beats.csv", folder / f"{record}.beats.csv")
    subjects = pd.read_csv(folder / "subjects.csv", dtype=str)
    pd.concat([subjects, pd.DataFrame([{"record": record, "subject": subject}])]).to_csv(
        folder / "subjects.csv", index=False
    )


def test_all_nights_and_copies_go_once_it_is_confirmed(workspace, lab):
    assert any("/record/" in name for name in files_that_name(workspace.root)), "the search sees into Zarr's text"
    asked = cli(*WITHDRAW[:-1])
    assert asked.status == 2 and f"{COPY} of second" in asked.err and len(records(workspace)) == 4
    found = cli(*WITHDRAW, "--json").json
    assert (found["removed"], found["removed_elsewhere"]) == (NIGHTS, {"second": [COPY]})
    assert (records(workspace), records(workspace, "second")) == (OTHERS, ["sim0002"])
    assert files_that_name(workspace.root) == [] and cli("verify").status == 0


def test_they_stay_out_although_their_files_and_rows_remain(workspace, lab, stays_out):
    (lab / f"{NIGHTS[0]}.notes.docx").write_text("")
    (lab / f"{LEAVER.lower()} consent.csv").write_text("signed\nyes\n")
    (lab / "sim0003.what.csv").write_text("signed\nyes\n")
    ran = stays_out(names=[*NAMES, LEAVER.lower()])
    assert "since their subject withdrew: 2" in ran.err and "sim0003.what.csv" in ran.err
    stays_out("second", lab.with_name("second"))
    assert (records(workspace), records(workspace, "second")) == (OTHERS, ["sim0002"])


def test_their_files_are_not_even_read(lab, stays_out, monkeypatch):
    read = []
    monkeypatch.setattr("hypnobeat.steps.ingest._convert", lambda _method, job: read.append(job[0].record))
    cli("ingest", "lab", lab)
    assert read == []


def test_their_rows_alone_bring_no_name_back(lab, stays_out):
    for record in NIGHTS:
        delete(lab, record)
    stays_out()
    stays_out("again")


def test_their_files_alone_bring_no_name_back(lab, stays_out):
    subjects = pd.read_csv(lab / "subjects.csv")
    subjects[subjects["subject"] != LEAVER].to_csv(lab / "subjects.csv", index=False)
    stays_out()


def test_a_new_night_of_theirs_stays_out_and_later_so_does_its_row(workspace, lab, stays_out):
    add_night(lab, "tapir_n3", LEAVER)
    stays_out(names=["tapir_n3"])
    delete(lab, "tapir_n3")
    stays_out(names=["tapir_n3"])
    assert records(workspace) == OTHERS


def test_under_new_names_a_night_gives_away_the_others(workspace, lab, stays_out):
    moved = shutil.copytree(lab, lab.with_name("moved"))
    for record, new in zip(NIGHTS, ["yak_1", "yak_2"], strict=True):
        rename(moved, record, new, "Thistlewood")
    add_night(moved, "a_yak", "Thistlewood")
    stays_out("moved", moved, ["yak_1", "yak_2", "a_yak", "Thistlewood"])
    assert records(workspace, "moved") == OTHERS


def test_a_file_that_was_copied_by_mistake_does_not_shut_out_its_new_owner(workspace, lab, stays_out):
    add_night(lab, "mistake", "sim0003")
    shutil.copy(lab / f"{NIGHTS[0]}.beats.csv", lab / "mistake.beats.csv")
    stays_out()
    add_night(lab, "later", "sim0003", seed=6)
    stays_out()
    assert records(workspace) == ["later", *OTHERS]


def test_a_namesake_in_an_unrelated_cohort_is_stored(workspace, stays_out, tmp_path):
    write_folder(far := tmp_path / "far", nights=1, seed=9, hours=0.2)
    rename(far, "sim0001", NIGHTS[0], LEAVER)
    assert "If this is the same person" in cli("ingest", "far", far).err
    assert cli(*WITHDRAW).status == cli("ingest", "far", far).status == 0
    assert records(workspace, "far") == [NIGHTS[0]]


@pytest.mark.parametrize(
    ("sex", "options", "left"),
    [("female", [], []), ("male", [], ["v"]), ("female", ["--same-names", "separate"], ["v"])],
)
def test_a_stored_namesake_goes_if_the_rule_for_people_joins_them(workspace, lab, tmp_path, sex, options, left):
    assert set(pd.read_csv(lab / "subjects.csv")["sex"][:2]) == {"female"}
    (visit := tmp_path / "visit").mkdir()
    (visit / "v.rr.csv").write_text("900\n950\n" * 100)
    (visit / "subjects.csv").write_text(f"record,subject,sex\nv,{LEAVER},{sex}\n")
    cli("ingest", "visit", visit)
    assert cli(*WITHDRAW, *options).status == 0
    assert records(workspace, "visit") == left


def test_a_record_that_is_called_like_the_subject_is_somebody_elses(workspace, tmp_path):
    write_folder(folder := tmp_path / "numbered", nights=2, hours=0.2)
    rename(folder, "sim0001", "2", "1")
    rename(folder, "sim0002", "7", "2")
    cli("ingest", "lab", folder)
    cli("remove", "lab", "--subject", "2", "--yes")
    assert cli("ingest", "lab", folder, "--json").json["skipped"] == 1 and records(workspace) == ["2"]


def test_their_failed_and_absent_records_go_too(workspace, lab):
    add_night(lab, "tapir_n3", LEAVER)
    (lab / "tapir_n3.beats.csv").write_text("")
    delete(lab, NIGHTS[1])
    assert cli("ingest", "lab", lab, "--prune").status == 1
    (lab / f"{LEAVER}.hypnogram.csv").write_text("stage\nW\n")
    cli("ingest", "lab", lab)
    cli(*WITHDRAW)
    assert files_that_name(workspace.root, [*NAMES, "tapir_n3"]) == []
    assert cli("ingest", "lab", lab).status == 0
    assert files_that_name(workspace.root, [*NAMES, "tapir_n3"]) == []


def test_a_night_that_was_removed_alone_still_leads_to_its_copy(workspace, lab):
    cli("remove", "lab", "--record", NIGHTS[0], "--yes")
    assert cli(*WITHDRAW, "--json").json["removed_elsewhere"] == {"second": [COPY]}


def test_they_stay_out_of_a_cohort_that_is_made_anew(workspace, stays_out):
    assert cli("remove", "lab", "--yes").status == 0
    stays_out()
    assert records(workspace) == OTHERS


def test_undoing_it_lets_every_cohort_store_them_again(workspace, lab, stays_out):
    stays_out()
    assert "Nobody called" in cli("remove", "lab", "--subject", "sim0003", "--undo").err
    assert cli("remove", "second", "--subject", ALIAS, "--undo").status == 0
    assert [cli("ingest", name, lab.with_name(name), "--json").json["done"] for name in ("lab", "second")] == [2, 1]


def test_a_mistake_is_named_and_removes_nothing(workspace, lab):
    assert f"That is a record of subject '{LEAVER}'" in cli("remove", "lab", "--subject", NIGHTS[0], "--yes").err
    assert "Did you mean 'lab'?" in cli("remove", "labb", "--subject", LEAVER, "--yes").err
    for options in (["--subject", ""], ["--subject", LEAVER, "--record", NIGHTS[0]], ["--undo"]):
        assert cli("remove", "lab", *options, "--yes").status == 2
    assert len(records(workspace)) == 4 and hypnobeat.list_cohorts() == ["lab", "second"]


def test_a_damaged_list_stops_an_ingest_rather_than_let_them_in(workspace, lab, stays_out):
    for path in (workspace.root / "stores" / "_withdrawn").iterdir():
        path.write_text("{")
    ran = cli("ingest", "lab", lab)
    assert ran.status == 2 and "Restore it from a backup" in ran.err and records(workspace) == OTHERS


class Killed(BaseException):
    pass


@pytest.mark.parametrize("step", ["write_withdrawal", "remove_records"])
def test_a_withdrawal_killed_between_two_cohorts_is_finished_by_the_same_command(workspace, lab, monkeypatch, step):
    real = getattr(remove, step)

    def mortal(*arguments):
        real(*arguments)
        raise Killed

    with monkeypatch.context() as patch, pytest.raises(Killed):
        patch.setattr(remove, step, mortal)
        cli(*WITHDRAW)
    assert cli(*WITHDRAW).status == cli("ingest", "second", lab.with_name("second")).status == 0
    assert files_that_name(workspace.root) == [] and records(workspace) == OTHERS
