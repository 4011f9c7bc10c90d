"""Wearables' exports, as their accounts give them."""

import datetime
import io
import json
import struct
from collections import Counter

import fastavro
import numpy as np
import pytest

import hypnobeat
from hypnobeat.errors import InputError
from hypnobeat.night import Reading
from hypnobeat.readers.cohorts.folder import find_nights
from hypnobeat.readers.one_night import read_nights
from support import wearables as worn
from support.commands import cli
from support.known_night import RR, TIMES
from support.wearables import BERLIN, DATES, STARTS, after, rates, samples, table, utc, write_files, zipped

pytestmark = pytest.mark.filterwarnings("ignore:.*each night is from one source")

# What each gives beside its heart rates, and the zone that it needs to be told.
EXPORTS = {
    worn.apple: ("bed stages", None),
    worn.apple_tables: ("bed", None),
    worn.auto_export: ("", None),
    worn.fitbit: ("bed stages", None),
    worn.google: ("bed stages", None),
    worn.fitbit_api: ("", None),
    worn.oura: ("bed stages", None),
    worn.samsung: ("bed stages", None),
    worn.withings: ("bed stages", None),
    worn.garmin_fit: ("bed stages", None),
    worn.garmin_json: ("bed stages", None),
    worn.polar: ("bed stages", None),
    worn.polar_api: ("bed stages", None),
    worn.embrace: ("", "Europe/Berlin"),
    worn.zepp: ("bed", "Europe/Berlin"),
}


def nights_of(path, start=None, end=None, **reading):
    return [night for _, night in read_nights(path, None, Reading(**reading), start, end)]


def one_file(tmp_path, name, content):
    return write_files(tmp_path, {name: content}) / name


@pytest.mark.parametrize("is_zipped", [False, True], ids=["folder", "zip"])
@pytest.mark.parametrize("export", EXPORTS, ids=lambda export: export.__name__)
def test_each_export_gives_its_dated_nights(tmp_path, export, is_zipped):
    gives, zone = EXPORTS[export]
    write_files(
        tmp_path, {"anna.zip": zipped(export())} if is_zipped else {f"anna/{n}": c for n, c in export().items()}
    )
    listing = find_nights(tmp_path, Reading(timezone=zone))
    assert (len(listing.recordings), listing.unused) == (3, {})
    assert len({recording.attributes["subject"] for recording in listing.recordings}) == 1
    for number, recording in enumerate(listing.recordings):
        night, date = recording.read(), DATES[number]
        assert recording.record.endswith(f"_{date}") and night.stages is None
        assert (night.heart.time.tolist(), night.heart.bpm.tolist()) == (list(range(0, 28_800, 60)), rates(number))
        assert [night.attributes[name] for name in ("night_date", "start_date", "start_clock")] == [date, date, 82_800]
        assert [night.attributes.get(name) for name in ("bed_time", "rise_time")] == (
            [600, 28_200] if gives else [None] * 2
        )
        stages = None if night.device_stages is None else night.device_stages.tolist()
        assert stages == (worn.DEVICE_STAGES if "stages" in gives else None)


def test_a_later_export_adds_its_new_nights_to_the_same_person(workspace, tmp_path):
    files = worn.fitbit()
    earlier = {name: text for name, text in files.items() if "06-12" not in name}
    write_files(tmp_path, {"study/anna.zip": zipped(earlier), "study/subjects.csv": "subject,age\nanna,41\n"})
    assert cli("ingest", "mine", tmp_path / "study", "--json").json == {"done": 2, "skipped": 0, "failed": 0}
    write_files(tmp_path, {"study/anna.zip": zipped(files)})
    assert cli("ingest", "mine", tmp_path / "study", "--json").json == {"done": 1, "skipped": 2, "failed": 0}
    stored = hypnobeat.open_cohort("mine").load()
    assert stored.record.values.tolist() == [f"anna_{date}" for date in DATES]
    assert (set(stored.subject.values), set(stored.age.values), stored.n_staged.sum()) == ({"anna"}, {41}, 0)
    assert stored.device_stage.values[2, :940].tolist() == worn.DEVICE_STAGES
    assert cli("verify", "mine").status == 0


def test_a_zip_can_be_ingested_and_inspected_by_its_own_name(workspace, tmp_path):
    path = one_file(tmp_path, "export.zip", zipped(worn.apple()))
    write_files(tmp_path, {"other.rr.csv": "800\n810\n"})
    assert cli("ingest", "mine", path, "--json").json == {"done": 3, "skipped": 0, "failed": 0}
    assert hypnobeat.open_cohort("mine").record.values.tolist() == [f"export_{date}" for date in DATES]
    assert cli("verify", "mine", "--json").json["cohorts"]["mine"]["without_source"] == 0
    assert [entry["counts"] for entry in cli("inspect", path, "--json").json["files"]] == [{"heart rates": 480}] * 3


def test_two_downloads_of_one_account_are_one_person(tmp_path):
    write_files(tmp_path, {f"data_ANN_{stamp}.zip": zipped(worn.withings()) for stamp in (1690000000, 1700000000)})
    assert [one.attributes["subject"] for one in find_nights(tmp_path, Reading()).recordings] == ["data_ANN"] * 6


def test_people_in_their_own_folders_or_one_table_stay_apart(tmp_path):
    rows = [f"{person},{time:%m/%d/%Y %I:%M:%S %p},{bpm + person}" for person in (1, 2) for time, bpm in samples(0)]
    files = {f"fitbit/{person}/{name}": text for person in ("ann", "bob") for name, text in worn.fitbit().items()}
    write_files(tmp_path, files | {"heartrate_seconds_merged.csv": table("Id,Time,Value", rows)})
    found = {one.record: one for one in find_nights(tmp_path, Reading()).recordings}
    people = [one.attributes["subject"] for _, one in sorted(found.items())]
    assert people == ["1", "2", *["fitbit_ann"] * 3, *["fitbit_bob"] * 3]
    assert (found["2"].read().heart.bpm - 2).tolist() == rates(0)
    assert found["2"].read().attributes["start_date"] == "2023-06-09"


@pytest.mark.parametrize(
    ("export", "form"),
    [
        (worn.samsung, "{person}/{name}"),
        (worn.garmin_fit, "100{person}/{name}"),
        (worn.apple_tables, "p{person}_{name}"),
        (worn.polar_api, "p{person}_{name}"),
        (worn.fitbit, "Fitbit/p{person}_{name}"),
    ],
)
def test_two_peoples_files_are_never_joined(tmp_path, export, form):
    files = {name.rpartition("/")[2] if form.endswith("_{name}") else name: text for name, text in export().items()}
    write_files(tmp_path, {form.format(person=n, name=name): text for n in "12" for name, text in files.items()})
    subjects = [one.attributes.get("subject") for one in find_nights(tmp_path, Reading()).recordings]
    assert sorted(Counter(filter(None, subjects)).values()) == [3, 3]


def test_a_devices_stages_are_refused_as_a_scoring(tmp_path):
    write_files(tmp_path, worn.apple_tables() | {"strap.txt": "\n".join(map(str, RR))})
    with pytest.raises(InputError, match="no scoring"):
        read_nights(tmp_path / "strap.txt", tmp_path / "SleepAnalysis.csv", Reading())


def test_a_source_can_be_chosen_and_its_owner_is_not_named(tmp_path):
    path = one_file(tmp_path, "export.zip", zipped(worn.apple()))
    with pytest.warns(UserWarning, match="Nights: Apple Watch 3, Ring 0"):
        assert nights_of(path)[0].attributes["device"] == "Apple Health: Apple Watch"
    assert nights_of(path, channel="ring")[0].heart.bpm.tolist() == [99] * 96
    with pytest.raises(InputError, match="Give one of: Apple Watch, Ring"):
        nights_of(path, channel="mat")


@pytest.mark.parametrize(
    ("start", "end", "dates", "bed"),
    [
        ("2023-06-10 23:30", "2023-06-11 06:00", DATES[1:2], [1800, 25_200]),
        ("2023-06-11 00:30", "06:00", DATES[1:2], [5400, 25_200]),
        ("2023-06-10", "2023-06-10", DATES[1:2], [600, 28_200]),
        ("2023-06-10", None, DATES[1:], [600, 28_200]),
        (None, "2023-06-10", DATES[:2], [600, 28_200]),
        ("2023-06-09 20:00", "2023-06-11 09:00", DATES[:2], [600, 28_200]),
        ("00:30", "06:00", DATES, [5400, 25_200]),
    ],
)
def test_dates_choose_nights_and_times_set_the_bed_times(tmp_path, start, end, dates, bed):
    for path in (one_file(tmp_path, "anna.zip", zipped(worn.oura())), write_files(tmp_path / "anna", worn.oura())):
        nights = [night.attributes for night in nights_of(path, start, end)]
        assert [night["night_date"] for night in nights] == dates
        assert all([night["bed_time"], night["rise_time"]] == bed for night in nights)


def test_dates_without_a_night_are_refused(tmp_path):
    with pytest.raises(InputError, match="no night at these dates"):
        nights_of(one_file(tmp_path, "anna.zip", zipped(worn.oura())), "2023-07-10 23:00", "2023-07-11 07:00")


@pytest.mark.parametrize("zone", ["America/Los_Angeles", "Europe/Berlin", "Asia/Kolkata", "Australia/Sydney"])
def test_a_long_table_in_utc_is_cut_by_day_wherever_it_was_worn(tmp_path, zone):
    first = datetime.datetime(2023, 5, 1, 15, tzinfo=hypnobeat.night.zone_named(zone))
    times = [after(first, 30 * step) for step in range(48 * 40 - 12)]
    path = one_file(tmp_path, "ring.csv", table("time,hr", [f"{utc(t)},{52 if t.hour < 7 else 75}" for t in times]))
    with pytest.warns(UserWarning, match="in UTC"):
        nights = nights_of(path)
    assert [np.count_nonzero(night.heart.bpm == 52) for night in nights] == [14] * 40
    assert nights[0].attributes["night_date"] == "2023-05-01" and "start_clock" not in nights[0].attributes
    assert sum(night.heart.bpm.size for night in nights) == len(times)
    assert nights_of(path, timezone=zone)[1].attributes["start_clock"] == 12 * 3600


@pytest.mark.filterwarnings("ignore:.*change of summer time")
@pytest.mark.parametrize("zone", [None, "Europe/Berlin"])
def test_local_times_run_through_both_changes_of_the_clocks(tmp_path, zone):
    starts = [datetime.datetime(2023, month, day, 21, tzinfo=datetime.UTC) for month, day in ((3, 25), (10, 28))]
    rows = [f"{after(start, m).astimezone(BERLIN):%Y-%m-%d %H:%M},{50 + m % 9}" for start in starts for m in range(480)]
    nights = nights_of(one_file(tmp_path, "band.csv", table("time,hr", rows)), timezone=zone)
    assert [night.heart.time.tolist() for night in nights] == [list(range(0, 28_800, 60))] * 2
    assert [night.attributes["start_clock"] for night in nights] == [22 * 3600, 23 * 3600]


def test_a_late_sleeper_is_not_cut_at_noon_and_a_day_is_doubted(tmp_path):
    times = [after(STARTS[0], 1440 * day + minute) for day in (0, 40) for minute in range(360, 840)]
    times += [after(STARTS[0], 1440 * 50 + minute) for minute in range(600, 1200)]
    nights = nights_of(one_file(tmp_path, "band.csv", table("time,hr", [f"{time.isoformat()},60" for time in times])))
    assert [night.heart.time.size for night in nights] == [480, 480, 600]
    assert [bool(next(iter(night.accounts.values())).warnings) for night in nights] == [False, False, True]


def test_one_damaged_file_leaves_the_other_nights(tmp_path):
    files = worn.garmin_json()
    files["sleep_2023-06-10.json"] = files["sleep_2023-06-10.json"][:-99]
    with pytest.warns(UserWarning, match="sleep_2023-06-10.json: it is cut short"):
        nights = nights_of(one_file(tmp_path, "anna.zip", zipped(files)))
    assert [night.attributes["night_date"] for night in nights] == [DATES[0], DATES[2]]


def o2ring_file():
    records = b"".join(
        bytes([96, 255, 255, 0, 0] if at == 5 else [96, bpm, 0, 0, 0]) for at, bpm in enumerate(rates(0))
    )
    return struct.pack("<HHBBBBBII", 3, 2023, 6, 9, 23, 0, 0, 40 + len(records), 4 * 480).ljust(40, b"\0") + records


def o2ring_table(header, form, missed):
    rows = [
        f"{after(STARTS[0], at / 15):{form}},{missed if at == 5 else f'96,{bpm}'},0,0,0"
        for at, bpm in enumerate(rates(0))
    ]
    return table(f"{header},Motion,O2 Reminder,PR Reminder", rows)


@pytest.mark.parametrize(
    "content",
    [
        o2ring_file(),
        o2ring_table("Time,Oxygen Level,Pulse Rate", "%H:%M:%S %b %d %Y", "--,--"),
        o2ring_table("Time,Oxygen Level,Pulse Rate", "%H:%M:%S %m/%d/%Y", "--,--"),
        o2ring_table("Time,SpO2(%),Pulse Rate(bpm)", '"%I:%M:%S%p %b %d, %Y"', "255,65535"),
    ],
    ids=["own file", "phone", "month first", "desktop"],
)
def test_an_o2ring_night(tmp_path, content):
    (night,) = nights_of(one_file(tmp_path, "20230609230000" + ("" if isinstance(content, bytes) else ".csv"), content))
    assert night.heart.time.tolist() == [4 * at for at in range(480) if at != 5]
    assert night.heart.bpm.tolist() == rates(0)[:5] + rates(0)[6:]
    assert (night.attributes["start_date"], night.attributes["start_clock"]) == ("2023-06-09", 82_800)


@pytest.mark.parametrize("step", [1, 6])
def test_intervals_in_fit_keep_a_drop_out_and_meet_their_scoring(tmp_path, step):
    first, messages = worn.fit_time(STARTS[0]), []
    heard = np.r_[0:300, 340 : RR.size]
    for second in range(0, 726, step):
        messages.append((20, (253, "I", first + second), (3, "B", 60)))
        beats = RR[heard[(second <= TIMES[heard]) & (TIMES[heard] < second + step)]].tolist()
        messages += [(78, (0, "5H", *[*beats[at : at + 5], *[65535] * 5][:5])) for at in range(0, len(beats), 5)]
    messages.append((34, (253, "I", first + 730), (5, "I", first + 730 + 7200)))
    hypnogram = "time,stage\n2023-06-09 23:02:00,W\n2023-06-09 23:02:30,N2\n2023-06-09 23:03:00,N2\n"
    write_files(tmp_path, {"run.fit": worn.fit(4, messages), "run.hypnogram.csv": hypnogram})
    night = find_nights(tmp_path, Reading()).recordings[0].read()
    known = np.isfinite(night.heart.rr)
    assert night.heart.rr[known].tolist() == RR[heard][known[1:]].tolist()
    assert not known[301] and np.count_nonzero(~known) <= 3
    assert np.abs(night.heart.time[1:] - TIMES[heard]).max() < step + 0.1
    assert night.stages.tolist() == [-1] * 4 + [0, 2, 2] and not night.heart.is_optical


def test_the_avro_files_of_a_session_are_joined(tmp_path):
    def record(name, *fields):
        return {"type": "record", "name": name, "fields": [{"name": field, "type": kind} for field, kind in fields]}

    peaks = record("Peaks", ("peaksTimeNanos", {"type": "array", "items": "long"}))
    schema = record("Session", ("timezone", "int"), ("rawData", record("Raw", ("systolicPeaks", peaks))))
    nanos = (10**6 * (worn.ms(STARTS[0]) + np.cumsum(RR))).tolist()
    for number, part in enumerate((nanos[:300], nanos[300:500], nanos[600:])):
        content = io.BytesIO()
        fastavro.writer(content, schema, [{"timezone": 7200, "rawData": {"systolicPeaks": {"peaksTimeNanos": part}}}])
        write_files(tmp_path, {f"raw_data/v6/1-1-7_168634440{number}.avro": content.getvalue()})
    ((record, night),) = read_nights(tmp_path, None, Reading())
    np.testing.assert_allclose(night.heart.rr, np.r_[np.nan, RR[1:500], np.nan, RR[601:]], atol=0.002)
    assert (record, night.heart.is_optical, round(night.attributes["start_clock"])) == ("1-1-7", True, 82_801)


def test_movesense_takes_its_start_from_its_name(tmp_path):
    packets = [{"heartRate": {"average": 60.0, "rrData": [int(rr)]}} for rr in RR]
    path = one_file(tmp_path, "20230609T210000Z_17463_heartRate_stream.json", json.dumps({"data": packets}))
    (night,) = nights_of(path, timezone="Europe/Berlin")
    assert night.heart.rr[1:].tolist() == RR.tolist() and night.attributes["start_clock"] == 82_800


SDNN = [f"HeartRateVariabilitySDNN,ms,{time:%Y-%m-%d %H:%M:%S},{bpm}" for time, bpm in samples(0)]
LAUGHS = '<?xml version="1.0"?>\n<!DOCTYPE HealthData [<!ENTITY a "aa"><!ENTITY b "&a;&a;">]>\n<HealthData a="&b;"/>'
REFUSED = {
    "sleeps.csv": ("Cycle start time,Cycle timezone,Sleep onset\n2023-06-09 23:00:00,UTC+02:00,\n", "export of Whoop"),
    "sleep-export.csv": (
        'Id,Tz,From,To,Sched\n"1","Europe/Berlin","09. 06. 2023 23:00","",""\n',
        "export of Sleep as Android",
    ),
    "hr.csv": (table("type,unit,startDate,value", SDNN), "Apple Health, and holds no heart"),
    "raw_bed_respiratory-rate.csv": (worn.withings()["raw_bed_respiratory-rate.csv"], "raw_bed_hr.csv"),
    "raw_bed_HR SD NN.csv": (worn.withings()["raw_bed_hr.csv"], "raw_bed_hr.csv"),
    "laughs.xml": (LAUGHS, "entities"),
    "deep.xml": (worn.apple_xml(["<a>" * 99]), "nested over"),
    "long.xml": (worn.apple_xml(["<!--" + "<a>" * 5_000_000]), "many megabytes"),
    "cut.xml": (worn.apple()["apple_health_export/export.xml"][:9000], "cut short"),
    "cut.fit": (worn.fit(4, [(20, (253, "I", 10**9))] * 9)[:-9], "damaged"),
    "cut.zip": (zipped(worn.oura())[:-99], "damaged or cut short"),
    "bomb.zip": (zipped({"export.xml": b"<HealthData>" + b" " * 30_000_000}), "zip bomb"),
    "other.zip": (zipped({"../../IBI.csv": "1\n"}), "no wearable's export"),
    "unknown.json": ('{"pulse": [61, 62]}', "JSON, and of no device that is known"),
    "odd.json": ('[{"dateTime": "06/09/23 23:00:00", "value": ["bpm"]}]', "Fitbit, in a layout"),
}


@pytest.mark.parametrize("name", REFUSED)
def test_a_refusal_says_what_the_file_is(tmp_path, name):
    content, cause = REFUSED[name]
    with pytest.raises(InputError, match=cause) as refusal:
        nights_of(one_file(tmp_path, name, content))
    assert name in str(refusal.value) and len(str(refusal.value)) < 300 + len(str(tmp_path))


def garmin_list(file, step_s):
    """Eight hours of one of the series in Garmin Connect's sleep data, saved alone."""
    values = 55 + np.arange(8 * 3600 // step_s) % 7
    items = [{"value": int(value), "startGMT": 1_686_000_000_000 + 1000 * step_s * n} for n, value in enumerate(values)]
    file.write_text(json.dumps(items))
    return values


@pytest.mark.parametrize(
    ("name", "step_s"), [("night", 120), ("night", 60), ("respondent_7", 120), ("stress_study_hr", 120), ("pulse", 300)]
)
def test_a_bare_garmin_list_is_heart_rate_by_its_name_or_its_step(tmp_path, name, step_s):
    values = garmin_list(tmp_path / f"{name}.json", step_s)
    (night,) = nights_of(tmp_path / f"{name}.json")
    assert list(night.heart.bpm) == list(values)


@pytest.mark.parametrize(
    ("name", "step_s", "cause"),
    [
        ("night", 180, "stress, body battery or HRV"),
        ("three_nights", 300, "stress, body battery or HRV"),
        ("pulseOx", 300, "stress, body battery or HRV"),
        ("stress_24hr", 180, "holds no heart rates"),
        ("sleepStress", 120, "holds no heart rates"),
        ("heart_rate_variability", 300, "holds no heart rates"),
    ],
)
def test_a_bare_garmin_list_of_another_measure_is_refused(tmp_path, name, step_s, cause):
    garmin_list(tmp_path / f"{name}.json", step_s)
    with pytest.raises(InputError, match=cause):
        hypnobeat.read_night(tmp_path / f"{name}.json")
