"""Time and memory for a made-up Apple Health export, beside merely parsing its XML: the figures of docs/devices.md.

Each measurement has a process of its own, so that its peak of memory is its own. It needs Linux or macOS.
"""

import common  # noqa: F401  # isort: skip

import datetime
import multiprocessing
import random
import resource
import sys
import tempfile
import time
import warnings
import zipfile
from collections.abc import Callable, Iterator
from pathlib import Path
from xml.etree import ElementTree

XML = "apple_health_export/export.xml"
DEVICE = (
    "&lt;&lt;HKDevice: 0x{:x}&gt;, name:Apple Watch, manufacturer:Apple Inc., model:Watch, hardware:Watch6,2, "
    "software:9.1&gt;"
)
# Each type with its unit and the seconds between two records.
QUANTITIES = [("HeartRate", "count/min", 60), ("ActiveEnergyBurned", "kcal", 120), ("StepCount", "count", 240)]
FIRST = datetime.datetime(2021, 1, 1, 12)


def record(kind: str, unit: str, begin: datetime.datetime, seconds: float, value: object, note: str) -> str:
    synced, end = (begin + datetime.timedelta(seconds=later) for later in (random.randrange(900), seconds))
    return (
        f' <Record type="HK{kind}" sourceName="Apple Watch" sourceVersion="9.1" '
        f'device="{DEVICE.format(random.getrandbits(16))}" unit="{unit}" creationDate="{synced} +0100" '
        f'startDate="{begin} +0100" endDate="{end} +0100" value="{value}">\n  <MetadataEntry {note}/>\n </Record>\n'
    )


def records(days: int) -> Iterator[str]:
    for name, unit, step in QUANTITIES:
        for second in range(0, days * 86_400, step):
            begin = FIRST + datetime.timedelta(seconds=second)
            value = (56 if begin.hour < 7 else 75) + random.randrange(8)
            yield record(f"QuantityTypeIdentifier{name}", unit, begin, 0, value, 'key="HKMotionContext" value="0"')
    for day in range(days):
        for part in range(24):
            begin = FIRST + datetime.timedelta(days=day, hours=11, minutes=20 * part)
            stage = "HKCategoryValueSleepAnalysisAsleep" + random.choice(["Core", "Deep", "REM"])
            zone = 'key="HKTimeZone" value="Europe/Berlin"'
            yield record("CategoryTypeIdentifierSleepAnalysis", "", begin, 1200, stage, zone)


def write_export(path: Path, days: int) -> int:
    """Returns the size of its XML."""
    random.seed(0)
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        with archive.open(XML, "w", force_zip64=True) as xml:
            xml.write(b'<?xml version="1.0" encoding="UTF-8"?>\n<HealthData locale="en_US">\n')
            for text in records(days):
                xml.write(text.encode())
            xml.write(b"</HealthData>\n")
        return archive.getinfo(XML).file_size


def parse(path: Path) -> tuple[int, float]:
    started, count = time.process_time(), 0
    with zipfile.ZipFile(path) as archive, archive.open(XML) as xml:
        elements = ElementTree.iterparse(xml, ("start",))
        _, root = next(elements)
        for _ in elements:
            count += 1
            root.clear()
    return count, time.process_time() - started


def read(path: Path) -> tuple[int, float]:
    from hypnobeat.night import Reading
    from hypnobeat.readers.one_night import read_nights

    started = time.process_time()
    with warnings.catch_warnings(action="ignore"):
        return len(read_nights(path, None, Reading())), time.process_time() - started


def with_peak_mb(job: Callable[[Path], tuple[int, float]], path: Path) -> tuple[int, float, float]:
    count, seconds = job(path)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return count, seconds, peak / 1e6 * (1 if sys.platform == "darwin" else 1024)


def main() -> None:
    print("| Nights | XML (MB) | Parsing alone (CPU s) | Reading (CPU s) | Ratio | Peak memory (MB) |")
    print("|---:|---:|---:|---:|---:|---:|")
    for days in (110, 1100):
        with (
            tempfile.TemporaryDirectory() as folder,
            multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool,
        ):
            size = write_export(path := Path(folder, "export.zip"), days)
            _, parsing, _ = pool.apply(with_peak_mb, (parse, path))
            nights, reading, peak = pool.apply(with_peak_mb, (read, path))
        times = f"{parsing:.1f} | {reading:.1f} | {reading / parsing:.2f}"
        print(f"| {nights:,} | {size / 1e6:,.0f} | {times} | {peak:,.0f} |", flush=True)


if __name__ == "__main__":
    main()
