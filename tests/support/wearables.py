"""Three nights in Berlin, whose every value is known, as each wearable exports them."""

import datetime
import io
import json
import struct
import zipfile
from zoneinfo import ZoneInfo

from fitdecode.utils import compute_crc

BERLIN = ZoneInfo("Europe/Berlin")
DATES = ["2023-06-09", "2023-06-10", "2023-06-11"]
STARTS = [datetime.datetime.fromisoformat(f"{date} 23:00").replace(tzinfo=BERLIN) for date in DATES]
MINUTES = 480
BED, RISE = 10, 470
RUNS = [("light", 10, 120), ("deep", 120, 180), ("rem", 180, 240), ("wake", 240, 270), ("light", 270, 470)]
"""Each of the device's stages, with its first and last minute."""
DEVICE_STAGES = [-1] * 20 + [1] * 220 + [2] * 120 + [3] * 120 + [0] * 60 + [1] * 400


def rates(night):
    return [50 + 5 * night + minute * 7 % 13 for minute in range(MINUTES)]


def after(start, minutes):
    return start + datetime.timedelta(minutes=minutes)


def samples(night=None):
    nights = range(3) if night is None else [night]
    return [(after(STARTS[one], minute), bpm) for one in nights for minute, bpm in enumerate(rates(one))]


SLEEPS = [(after(start, BED), after(start, RISE)) for start in STARTS]
STAGES = [(stage, after(start, first), after(start, end)) for start in STARTS for stage, first, end in RUNS]


def utc(time, form="%Y-%m-%dT%H:%M:%SZ"):
    return time.astimezone(datetime.UTC).strftime(form)


def ms(time):
    return int(time.timestamp() * 1000)


def table(header, rows):
    return "\n".join([header, *rows]) + "\n"


def zipped(files):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return packed.getvalue()


def write_files(folder, files):
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return folder


def apple_time(time):
    """With the offset of a winter's day, on which it was exported."""
    return time.astimezone(datetime.timezone(datetime.timedelta(hours=1))).strftime("%Y-%m-%d %H:%M:%S %z")


def apple_record(kind, source, begin, end, value, inside=""):
    times = f'creationDate="2023-12-01 08:00:00 +0100" startDate="{apple_time(begin)}" endDate="{apple_time(end)}"'
    return f'<Record type="HK{kind}" sourceName="{source}" {times} value="{value}">{inside}</Record>'


def apple_xml(records):
    # The list of attributes is left open, as in iOS 16.
    top = '<?xml version="1.0" encoding="UTF-8"?>\n<!DOCTYPE HealthData [\n<!ATTLIST Me a CDATA #REQUIRED\n]>\n'
    return top + '<HealthData locale="de_DE">\n' + "\n".join(records) + "\n</HealthData>\n"


def apple():
    watch, zone = "Anna’s Apple\xa0Watch", '<MetadataEntry key="HKTimeZone" value="Europe/Berlin"/>'
    names = {"light": "AsleepCore", "deep": "AsleepDeep", "rem": "AsleepREM", "wake": "Awake"}
    heart, sleep, value = (
        "QuantityTypeIdentifierHeartRate",
        "CategoryTypeIdentifierSleepAnalysis",
        "HKCategoryValueSleepAnalysis",
    )
    records = [apple_record(heart, watch, time, time, bpm) for time, bpm in samples()]
    records += [apple_record(heart, "Ring\x0b", time, time, 99) for time, _ in samples()[::5]]
    records += [apple_record(f"{heart}VariabilitySDNN", watch, after(time, 0.5), time, 44) for time, _ in samples()]
    records += [apple_record(sleep, "iPhone", bed, rise, f"{value}InBed", zone) for bed, rise in SLEEPS]
    records += [apple_record(sleep, watch, begin, end, value + names[stage]) for stage, begin, end in STAGES]
    records += ['<Workout><WorkoutStatistics startDate="1" startDate="2"/></Workout>']
    return {
        "apple_health_export/export.xml": apple_xml(records),
        "apple_health_export/export_cda.xml": '<?xml version="1.0"?>\n<ClinicalDocument/><component/>',
        "apple_health_export/electrocardiograms/ecg_2023-06-09.csv": "Sample Rate,512 hertz\n\n" + "1.5\n-2.5\n" * 50,
    }


def apple_tables():
    header, form = "type,sourceName,unit,startDate,endDate,value", "%Y-%m-%d %H:%M:%S %z"
    rows = [f"HeartRate,Watch,count/min,{time:{form}},{time:{form}},{bpm}," for time, bpm in reversed(samples())]
    sleeps = [
        f"SleepAnalysis,Watch,,{bed:{form}},{rise:{form}},HKCategoryValueSleepAnalysisInBed" for bed, rise in SLEEPS
    ]
    return {"HeartRate.csv": table(header, rows), "SleepAnalysis.csv": table(header, sleeps)}


def auto_export():
    rows = [f"{time:%Y-%m-%d %H:%M:%S},{bpm - 3},{bpm + 3},{bpm},,Watch" for time, bpm in samples()]
    return {"Heart Rate.csv": table("Date/Time,Min (count/min),Max (count/min),Avg (count/min),Context,Source", rows)}


def fitbit():
    home, days, form = "Takeout/Fitbit/Global Export Data", {}, "%Y-%m-%dT%H:%M:%S.000"
    for time, bpm in samples():
        sample = {"dateTime": utc(time, "%m/%d/%y %H:%M:%S"), "value": {"bpm": bpm, "confidence": 2}}
        days.setdefault(f"{home}/heart_rate-{time:%Y-%m-%d}.json", []).append(sample)
    levels = [{"dateTime": f"{a:{form}}", "level": stage, "seconds": (b - a).seconds} for stage, a, b in STAGES]
    days[f"{home}/sleep-2023-06-01.json"] = [
        {"logId": 1, "dateOfSleep": "", "startTime": f"{bed:{form}}", "endTime": f"{rise:{form}}"}
        | {"levels": {"data": levels[5 * night : 5 * night + 5]}}
        for night, (bed, rise) in enumerate(SLEEPS)
    ]
    days[f"{home}/resting_heart_rate-2023-06-01.json"] = [{"dateTime": "06/09/23 00:00:00", "value": {"value": 55}}]
    others = {"Takeout/Fitbit/Sleep Score/daily_heart_rate.csv": "timestamp,hr\n2023-06-09,55\n"}
    return {name: json.dumps(content, indent=1) for name, content in days.items()} | others


def google():
    home = "Takeout/Google Health"
    header = "sleep_id,sleep_stage_type,start_utc_offset,sleep_stage_start,end_utc_offset,sleep_stage_end"
    return {
        f"{home}/Physical Activity_GoogleData/Heart Rate/heart_rate_2023-06-09.csv": table(
            "timestamp,beats per minute,data source", [f"{utc(time)},{bpm}.0,Charge 6" for time, bpm in samples()]
        ),
        f"{home}/Health Fitness Data_GoogleData/UserSleeps_2023-06-01.csv": table(
            "sleep_id,start_utc_offset,sleep_start,sleep_end", [f"1,+02:00,{utc(a)},{utc(b)}" for a, b in SLEEPS]
        ),
        f"{home}/Health Fitness Data_GoogleData/UserSleepStages_2023-06-01.csv": table(
            header, [f"1,{stage.upper()},+02:00,{utc(a)},+02:00,{utc(b)}" for stage, a, b in STAGES]
        ),
    }


def fitbit_api():
    days = {}
    for time, bpm in samples():
        days.setdefault(f"{time:%Y-%m-%d}", []).append({"time": f"{time:%H:%M:%S}", "value": bpm})
    listed = [
        {"activities-heart": [{"dateTime": date}], "activities-heart-intraday": {"dataset": day}}
        for date, day in days.items()
    ]
    return {"heart.json": json.dumps(listed)}


def oura():
    coarse = {"interval": 300, "items": [None, 90] * 46}
    digits = {"deep": "1", "light": "2", "rem": "3", "wake": "4"}
    phases = "".join(digits[stage] * ((end - first) // 5) for stage, first, end in RUNS)
    rows = [f'{bed.isoformat()};{rise.isoformat()};"{coarse}";{phases};long_sleep' for bed, rise in SLEEPS]
    return {
        "App Data/heartrate.csv": table(
            "timestamp;bpm;source", [f"{utc(time, '%Y-%m-%dT%H:%M:%S+00:00')};{bpm};rest" for time, bpm in samples()]
        ),
        "App Data/sleepmodel.csv": table("bedtime_start;bedtime_end;heart_rate;sleep_phase_5_min;type", rows),
        "App Data/dailysleep.csv": "day;score\n2023-06-10;80\n",
    }


def samsung():
    form, codes = "%Y-%m-%d %H:%M:%S.000", {"wake": 40001, "light": 40002, "deep": 40003, "rem": 40004}
    names = [f"com.samsung.health.heart_rate.{name}" for name in ("start_time", "max", "time_offset", "heart_rate")]
    hours = [f"21313,{utc(time, form)},99,UTC+0200,70.0," for time, _ in samples()[::60]]
    stages = [f"{utc(a, form)},x,{codes[stage]},UTC+0200,{utc(b, form)}," for stage, a, b in STAGES]
    minutes = [{"heart_rate": bpm, "heart_rate_max": 99, "start_time": ms(time)} for time, bpm in samples()]
    bins = "jsons/com.samsung.shealth.tracker.heart_rate/a/{}.com.samsung.health.heart_rate.binning_data.json"
    return {
        "com.samsung.shealth.tracker.heart_rate.20231201.csv": table(
            "\ufeffcom.samsung.shealth.tracker.heart_rate,6300001,3\ntag_id," + ",".join(names), hours
        ),
        "com.samsung.health.sleep_stage.20231201.csv": table(
            "com.samsung.health.sleep_stage,6300001,3\nstart_time,sleep_id,stage,time_offset,end_time", stages
        ),
        "com.samsung.shealth.stress.20231201.csv": "com.samsung.shealth.stress,1,1\nstart_time,score\n",
    } | {bins.format(first): json.dumps(minutes[first : first + 60]) for first in range(0, len(minutes), 60)}


def withings():
    every, header = samples(), "start,duration,value"
    rows = [
        f'{every[first][0].isoformat()},"{[60] * 20}","{[bpm for _, bpm in every[first : first + 20]]}"'
        for first in range(0, len(every), 20)
    ]
    codes = {"wake": 0, "light": 1, "deep": 2, "rem": 3}
    return {
        "raw_bed_hr.csv": table(header, [*reversed(rows), rows[3]]),
        "raw_bed_respiratory-rate.csv": table(header, [f"{time.isoformat()},[60],[30]" for time, _ in every]),
        "raw_bed_sleep-state.csv": table(
            header, [f"{a.isoformat()},[{(b - a).seconds}],[{codes[s]}]" for s, a, b in STAGES]
        ),
        "sleep.csv": table(
            'von,bis,"leicht (s)","tief (s)","rem (s)"', [f"{a.isoformat()},{b.isoformat()},1,1,1" for a, b in SLEEPS]
        ),
        "weight.csv": "Date,Weight\n2023-06-09 08:00:00,70\n",
    }


def fit(kind, messages):
    """Each message is its number, and for each field the number, a format of `struct` and the values."""
    body, types = b"", {"B": 2, "H": 0x84, "I": 0x86}
    for number, *fields in [(0, (0, "B", kind)), *messages]:
        body += struct.pack("<BBBHB", 0x40, 0, 0, number, len(fields))
        body += b"".join(bytes([field, struct.calcsize(f"<{form}"), types[form[-1]]]) for field, form, *_ in fields)
        body += b"\0" + b"".join(struct.pack(f"<{form}", *values) for _, form, *values in fields)
    content = struct.pack("<BBHI4s", 12, 32, 2100, len(body), b".FIT") + body
    return content + struct.pack("<H", compute_crc(content))


def fit_time(time):
    return int(time.timestamp()) - 631_065_600


def garmin_fit():
    files, codes = {}, {"wake": 1, "light": 2, "deep": 3, "rem": 4}
    for night, start in enumerate(STARTS):
        info = (103, (253, "I", fit_time(start) - 9000), (0, "I", fit_time(start) - 9000 + 7200))
        beats = [(55, (26, "H", fit_time(time) % 65536), (27, "B", bpm)) for time, bpm in samples(night)]
        files[f"anna@example.org_1{night}.fit"] = fit(32, [info, *beats])
        levels = [(275, (253, "I", fit_time(after(start, end))), (0, "B", codes[stage])) for stage, _, end in RUNS]
        files[f"anna@example.org_2{night}.fit"] = fit(49, [(21, (253, "I", fit_time(after(start, BED)))), *levels])
    files["anna@example.org_3.fit"] = fit(4, [(20, (253, "I", fit_time(t)), (3, "B", 150)) for t, _ in samples(0)])
    return {"DI_CONNECT/DI-Connect-Uploaded-Files/UploadedFiles_0-_Part1.zip": zipped(files)}


def garmin_json():
    files, codes, form = {}, {"deep": 0.0, "light": 1.0, "rem": 2.0, "wake": 3.0}, "%Y-%m-%dT%H:%M:%S.0"
    for night, (bed, rise) in enumerate(SLEEPS):
        edges = {"sleepStartTimestampGMT": ms(bed), "sleepEndTimestampGMT": ms(rise)}
        levels = STAGES[5 * night : 5 * night + 5]
        sleep = {
            "dailySleepDTO": edges | {"sleepStartTimestampLocal": ms(bed) + 7_200_000},
            "sleepLevels": [
                {"startGMT": utc(a, form), "endGMT": utc(b, form), "activityLevel": codes[s]} for s, a, b in levels
            ],
            "sleepStress": [{"value": 30, "startGMT": ms(time) + 1000} for time, _ in samples(night)],
            "sleepHeartRate": [{"value": bpm, "startGMT": ms(time)} for time, bpm in samples(night)],
        }
        files[f"sleep_{DATES[night]}.json"] = json.dumps(sleep)
    return files


def polar():
    days, names = {}, {"light": "NONREM12", "deep": "NONREM3", "rem": "REM", "wake": "WAKE"}
    for time, bpm in samples():
        sample = {"heartRate": bpm, "secondsFromDayStart": 3600 * time.hour + 60 * time.minute}
        days.setdefault(f"{time:%Y-%m-%d}", []).append(sample)
    changes = [{"offsetFromStart": f"PT{(at - BED) // 60}H{(at - BED) % 60}M", "state": names[s]} for s, at, _ in RUNS]
    sleeps = [
        {
            "sleepResult": {
                "hypnogram": {"sleepStart": a.isoformat(), "sleepEnd": b.isoformat(), "sleepStateChanges": changes}
            }
        }
        for a, b in SLEEPS
    ]
    return {
        "247ohr_2023_06-x.json": json.dumps(
            {"deviceDays": [{"date": date, "samples": day} for date, day in days.items()]}
        ),
        "sleep_result_1-x.json": json.dumps(sleeps),
    }


def polar_api():
    days, codes = {}, {"wake": 0, "rem": 1, "light": 3, "deep": 4}
    for time, bpm in samples():
        days.setdefault(f"{time:%Y-%m-%d}", []).append({"heart_rate": bpm, "sample_time": f"{time:%H:%M:%S}"})
    stages = {f"{begin:%H:%M}": codes[stage] for stage, begin, _ in STAGES}
    nights = [
        {"sleep_start_time": a.isoformat(), "sleep_end_time": b.isoformat(), "hypnogram": stages} for a, b in SLEEPS
    ]
    files = {f"{date}.json": json.dumps({"date": date, "heart_rate_samples": day}) for date, day in days.items()}
    return files | {"sleep_2023-06-12.json": json.dumps({"nights": nights})}


def embrace():
    header, days = "timestamp_unix,timestamp_iso,participant_full_id,pulse_rate_bpm,missing_value_reason", {}
    for time, bpm in samples():
        date = utc(time, "%Y-%m-%d")
        name = f"{date}/anna-3YK33141K8/digital_biomarkers/aggregated_per_minute/anna_{date}_pulse-rate.csv"
        days.setdefault(name, []).append(f"{ms(time)},{utc(time)},anna,{bpm},")
    return {name: table(header, rows) for name, rows in days.items()}


def zepp():
    form, naps = "%Y-%m-%d %H:%M:%S+0000", r'"[{\"start\":\"2023\",\"end\":\"2023\"}]"'
    return {
        "HEARTRATE_AUTO/HEARTRATE_AUTO_17.csv": table(
            "\ufeffdate,time,heartRate", [f"{time:%Y-%m-%d,%H:%M},{bpm}" for time, bpm in samples()]
        ),
        "SLEEP/SLEEP_17.csv": table(
            "date,deepSleepTime,shallowSleepTime,wakeTime,start,stop,REMTime,naps",
            [f"{rise:%Y-%m-%d},1,1,1,{utc(bed, form)},{utc(rise, form)},0,{naps}" for bed, rise in SLEEPS],
        ),
        "HEARTRATE/HEARTRATE_17.csv": "time,heartRate\n2023-06-01 10:00:00+0000,80\n",
    }
