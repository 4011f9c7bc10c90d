import io
import logging
import random
import threading
import zipfile

import pytest
import tenacity

from hypnobeat.downloads import archive, downloads, remote, web
from hypnobeat.downloads.catalog import is_source
from hypnobeat.errors import HypnobeatError
from hypnobeat.steps.fetch import fetch
from support.commands import cli
from support.hosts import TOKEN


def counts(done=0, skipped=0, failed=0):
    return {"done": done, "skipped": skipped, "failed": failed}


def offer(host, names):
    host.files = {name: random.Random(name).randbytes(4000) for name in names}


def saved(folder):
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in folder.rglob("[!.]*") if path.is_file()}


@pytest.fixture
def slpdb(host):
    offer(host, [f"slp{n}{ending}" for n in ("01a", "03") for ending in (".hea", ".ecg", ".st", ".dat", ".st-")])
    return host


@pytest.mark.parametrize(
    ("source", "needed", "needless"),
    [
        ("slpdb", "RECORDS slp01a.hea slp01a.ecg slp01a.st", "slp01a.dat slp01a.xws"),
        ("apnea-ecg", "additional-information.txt a01.hea a01.qrs a01.apn", "a01.dat a01r.dat a01er.qrs a01r.hea"),
        ("ucddb", "SubjectDetails.xls ucddb002.rec ucddb002_stage.txt ucddb002_respevt.txt", "ucddb002_lifecard.edf"),
        (
            "challenge-2018",
            " ".join(f"training/tr03-0005/tr03-0005{ending}" for ending in (".hea", ".mat", ".arousal")),
            "training/tr03-0005/tr03-0005-arousal.mat test/te03-0024/te03-0024.mat",
        ),
        ("capslpdb", "gender-age.xlsx n1.edf n1.txt", "n1.edf.st ScoringReader.m"),
        ("hmc", "recordings/SN001.edf recordings/SN001_sleepscoring.edf", "recordings/SN001_sleepscoring.txt"),
    ],
)
def test_only_the_files_needed_are_fetched_and_only_once(workspace, host, source, needed, needless):
    offer(host, f"{needed} {needless}".split())
    assert cli("fetch", source, "--json").json == counts(done=1)
    assert saved(workspace.downloads(source)) == {name: host.files[name] for name in needed.split()}
    host.downloaded()
    assert cli("fetch", source.upper(), "--json").json == counts(skipped=1)
    assert host.downloaded() == []


def test_records_are_chosen_by_name_or_number_and_signals_on_request(workspace, slpdb):
    cli("fetch", "slpdb", "--limit", 1)
    assert slpdb.downloaded() == ["slp01a.ecg", "slp01a.hea", "slp01a.st"]
    cli("fetch", "slpdb", "--record", "SLP03", "--detect")
    assert slpdb.downloaded() == ["slp03.dat", "slp03.hea", "slp03.st"]
    ran = cli("fetch", "slpdb", "--record", "slp01")
    assert ran.status == 2 and "Did you mean 'slp01a'?" in ran.err
    assert "Did you mean 'slpdb'?" in cli("fetch", "slpbd").err
    assert is_source("SHHS") and not is_source("folder")


def test_the_real_list_of_apnea_ecg_gives_its_70_nights(workspace, host, real_data):
    host.offer(real_data / "apnea-ecg")
    host.edit_listing = lambda _: host.files["SHA256SUMS.txt"].decode()
    assert cli("fetch", "apnea-ecg", "--json").json == counts(done=70)
    assert len(host.downloaded(".apn")) == 35


def test_files_arrive_in_parallel(workspace, slpdb):
    together = threading.Barrier(2, timeout=30)
    slpdb.before_sending = lambda path: path.endswith(".ecg") and together.wait()
    assert cli("fetch", "slpdb", "--json").json == counts(done=2)


@pytest.mark.parametrize("fault", [500, 503, "hang up", "cut", "corrupt"])
def test_a_passing_fault_is_retried(workspace, slpdb, fault):
    slpdb.faults = {"slp03.ecg": [fault] * 2, "SHA256SUMS.txt": [502, "cut"]}
    assert cli("fetch", "slpdb", "--json").json == counts(done=2)
    assert saved(workspace.downloads("slpdb"))["slp03.ecg"] == slpdb.files["slp03.ecg"]


def test_waits_double_and_respect_retry_after(workspace, slpdb, monkeypatch):
    waits = []
    monkeypatch.setattr(web, "FIRST_WAIT_S", 1.0)
    monkeypatch.setattr(tenacity, "sleep_using_event", lambda _: waits.append)
    slpdb.faults = {"slp03.ecg": [429, 503, 503]}
    assert cli("fetch", "slpdb").status == 0
    assert waits[0] == 7 and 2 <= waits[1] <= 3 and 4 <= waits[2] <= 6


@pytest.mark.parametrize(
    ("fault", "attempts", "cause"),
    [(404, 1, "404"), ("login", 1, "login page"), ("redirect", 1, "login page"), ("corrupt", 5, "checksum")],
)
def test_a_lasting_fault_fails_its_night_alone_and_saves_nothing(workspace, slpdb, fault, attempts, cause):
    slpdb.faults = {"slp03.ecg": [fault] * 9}
    ran = cli("fetch", "slpdb", "--json")
    assert (ran.status, ran.json) == (1, counts(done=1, failed=1))
    assert "slp03.ecg" in ran.err and cause in ran.err
    assert len(slpdb.downloaded("slp03.ecg")) == attempts
    assert not list(workspace.downloads("slpdb").glob("*slp03.ecg*"))


@pytest.mark.parametrize("serves_ranges", [True, False])
def test_a_later_run_resumes_a_file(workspace, slpdb, serves_ranges):
    slpdb.faults, slpdb.serves_ranges = {"slp03.ecg": ["cut", 404]}, serves_ranges
    assert cli("fetch", "slpdb").status == 1
    assert "slp03.ecg" not in saved(workspace.downloads("slpdb"))
    slpdb.downloaded()
    assert cli("fetch", "slpdb", "--json").json == counts(done=1, skipped=1)
    assert slpdb.requests == [("slp03.ecg", "bytes=2000-")]
    assert saved(workspace.downloads("slpdb"))["slp03.ecg"] == slpdb.files["slp03.ecg"]


@pytest.mark.parametrize("size", [1000, 9000])
def test_a_part_of_an_older_version_is_not_kept(workspace, slpdb, size):
    slpdb.faults = {"slp03.ecg": ["cut", 404]}
    cli("fetch", "slpdb")
    slpdb.files["slp03.ecg"] = b"n" * size
    assert cli("fetch", "slpdb").status == 0
    assert saved(workspace.downloads("slpdb"))["slp03.ecg"] == b"n" * size


def test_nothing_that_a_user_wrote_is_lost(workspace, slpdb):
    folder = workspace.downloads("slpdb")
    cli("fetch", "slpdb", "--limit", 1)
    (folder / "slp01a.st").write_text("edited")
    (folder / "slp03.st").write_text("my own")
    (folder / "slp03.ecg").write_bytes(slpdb.files["slp03.ecg"])
    slpdb.downloaded()
    ran = cli("fetch", "slpdb", "--json")
    assert ran.json == counts(done=1, failed=1) and "Move or delete it" in ran.err
    assert slpdb.downloaded() == ["slp01a.st", "slp03.hea"]
    assert (folder / "slp01a.st").read_bytes() == slpdb.files["slp01a.st"]
    assert [(folder / name).read_text() for name in (".slp01a.st.changed-1", "slp03.st")] == ["edited", "my own"]


def test_a_host_that_always_fails_is_given_up(workspace, host):
    offer(host, [f"n{number}.edf" for number in range(100)])
    host.faults = {".edf": [403] * 100}
    ran = cli("fetch", "capslpdb", "--json")
    assert (ran.status, ran.json) == (2, counts(failed=100))
    assert len(host.downloaded()) <= downloads.MAX_FAILURES_IN_A_ROW + downloads.CONNECTIONS


def test_two_runs_do_not_share_a_folder(workspace, slpdb):
    with downloads.Downloads(workspace.downloads("slpdb")):
        assert "Another run is downloading" in cli("fetch", "slpdb").err


def zipped(members):
    with zipfile.ZipFile(content := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as file:
        for name, text in members.items():
            file.writestr(name, text)
    return content.getvalue()


def test_mmash_is_unpacked_as_far_as_needed(workspace, host):
    names = [f"DataPaper/user_{user}/{name}.csv" for user in (1, 2, 10) for name in ("RR", "sleep", "Actigraph")]
    host.files = {"MMASH.zip": zipped({name: name for name in names})}
    assert cli("fetch", "mmash", "--limit", 2, "--json").json == counts(done=2)
    unpacked = {name: name.encode() for name in names[:6] if "Actigraph" not in name}
    assert saved(workspace.downloads("mmash")) == host.files | unpacked
    assert cli("fetch", "mmash", "--json").json == counts(done=1, skipped=2)
    assert host.downloaded() == ["MMASH.zip"]


@pytest.mark.parametrize(
    "name", ["../user_1/RR.csv", "{}/user_1/RR.csv", "a\\..\\..\\user_1/RR.csv", "C:user_1/RR.csv"]
)
@pytest.mark.parametrize("where", ["archive", "physionet", "nsrr"])
def test_a_name_that_leads_outside_is_refused(workspace, host, tmp_path, name, where):
    name = name.format(tmp_path)
    host.files = {"MMASH.zip": zipped({name: "x"})} if where == "archive" else {name: b"x"}
    if where == "nsrr":
        host.edit_listing = lambda _: [{"full_path": name, "is_file": True}]
    ran = cli("fetch", "mesa" if where == "nsrr" else "mmash")
    assert ran.status == 2 and "leads outside" in ran.err
    assert not list(tmp_path.rglob("*RR.csv"))


@pytest.mark.parametrize(
    ("module", "limit", "cause"),
    [
        (archive, "LARGEST_UNPACKED_MB", "unpacks to more"),
        (remote, "MAX_NAMES", "names"),
        (web, "LARGEST_LISTING_MB", "bytes allowed"),
        (web, "LARGEST_FILE_MB", "bytes allowed"),
    ],
)
def test_limits_are_kept(workspace, host, monkeypatch, module, limit, cause):
    host.files = {"MMASH.zip": zipped({"user_1/RR.csv": "x"})}
    monkeypatch.setattr(module, limit, 0)
    ran = cli("fetch", "mmash")
    assert ran.status == 2 and cause in ran.err


def test_an_endless_tree_of_folders_is_refused(workspace, host):
    host.level = lambda folder: [{"full_path": f"{folder}/more", "is_file": False}]
    assert "over 100 folders" in cli("fetch", "mesa").err


@pytest.mark.parametrize("has_checksums", [True, False])
def test_the_nsrr_gives_r_points_in_place_of_a_signal_and_the_newest_tables(workspace, shhs, has_checksums):
    shhs.has_checksums = has_checksums
    shhs.files |= {f"datasets/shhs1-dataset-{version}.csv": b"nsrrid\n" for version in ("0.9.0", "0.21.0")}
    shhs.files |= {"datasets/shhs2-dataset-0.21.0.csv": b"x", "polysomnography/edfs/shhs2/shhs2-900001.edf": b"x"}
    assert cli("fetch", "shhs1", "--record", "shhs1-900001", "--record", "shhs1-900007").status == 0
    assert shhs.downloaded() == [
        "shhs-harmonized-dataset-0.1.0.csv",
        "shhs1-900001-nsrr.xml",
        "shhs1-900001.edf",
        "shhs1-900007-nsrr.xml",
        "shhs1-900007-rpoint.csv",
        "shhs1-dataset-0.21.0.csv",
    ]
    assert cli("fetch", "shhs", "--json").json == counts(done=8)


@pytest.mark.parametrize(
    ("token", "cause"), [("", "is not set"), ("1-wrong", "does not know the token"), ("1-a b/c", "no token has")]
)
def test_a_token_is_checked_first(workspace, shhs, monkeypatch, token, cause):
    monkeypatch.setenv("NSRR_TOKEN", token)
    ran = cli("fetch", "shhs1")
    assert ran.status == 2 and cause in ran.err and shhs.downloaded() == []
    assert not token or token not in ran.err


def test_a_token_is_not_sent_unencrypted(workspace, shhs, monkeypatch):
    monkeypatch.setattr(web.Web, "read", lambda *_, **__: pytest.fail("a request was made"))
    monkeypatch.setenv("HYPNOBEAT_NSRR_URL", "http://mirror.invalid")
    assert "unencrypted" in cli("fetch", "shhs1").err


def test_a_dataset_that_is_not_approved_saves_no_page(workspace, shhs):
    shhs.is_approved = False
    ran = cli("fetch", "shhs1")
    assert ran.status == 2 and "is approved" in ran.err
    assert saved(workspace.downloads("shhs1")) == {}


@pytest.mark.parametrize("fault", ["redirect", "echo", "hang up", "login", "overlong", 204, 403, 500])
@pytest.mark.parametrize("path", ["profile.json", "files.json", "dataset-0.1.0.csv"])
def test_the_token_shows_nowhere(workspace, shhs, caplog, capfd, path, fault):
    shhs.faults = {path: [fault] * 20}
    with caplog.at_level(logging.DEBUG), pytest.raises(HypnobeatError) as raised:
        fetch(workspace, "shhs1")
    assert "receive_response_headers" in caplog.text
    texts, error = [caplog.text, *capfd.readouterr()], raised.value
    while error:
        texts += [repr(error), repr(vars(error))]
        error = error.__cause__ or error.__context__
    texts += [f"{file} {file.read_bytes()}" for file in workspace.root.rglob("*") if file.is_file()]
    assert TOKEN.partition("-")[2] not in "".join(texts)
