"""A lab from which someone withdraws, and a search for what is left of them."""

import shutil
from contextlib import suppress

import numcodecs
import pandas as pd

from hypnobeat.simulator.cohort import write_folder

LEAVER, NIGHTS, COPY, ALIAS = "Quillfeather", ["zebra_n1", "zebra_n2"], "okapi_n7", "Marrowgate"
NAMES = [LEAVER, *NIGHTS, COPY, ALIAS]
WITHDRAW = ("remove", "lab", "--subject", LEAVER, "--yes")


def rename(folder, old, new, subject=None):
    """Rename a night's files and its row in the table of subjects."""
    for path in folder.glob(f"{old}.*"):
        path.rename(path.with_name(path.name.replace(old, new, 1)))
    if (table := folder / "subjects.csv").exists():
        subjects = pd.read_csv(table, dtype=str, keep_default_na=False)
        subjects.loc[subjects["record"] == old, ["record", "subject"]] = [new, subject or new]
        subjects.to_csv(table, index=False)


def delete(folder, record):
    for path in folder.glob(f"{record}.*"):
        path.unlink()


def write_labs(root, nights, hours):
    """In `lab` the leaver has two nights. `second` has a copy of one under other names, and somebody else's night."""
    lab, second = root / "lab", root / "second"
    write_folder(lab, nights=nights, seed=1, hours=hours)
    write_folder(second, nights=2, seed=8, hours=hours)
    for path in lab.glob("sim0001.*"):
        shutil.copy(path, second)
    rename(second, "sim0001", COPY, ALIAS)
    for number, record in enumerate(NIGHTS, start=1):
        rename(lab, f"sim{number:04d}", record, LEAVER)
    return lab, second


def files_that_name(folder, names=NAMES):
    """Searches each file's path and bytes, and what the bytes give if they are one of Zarr's compressed arrays."""
    found = []
    for path in (path for path in folder.rglob("*") if path.is_file()):
        content = path.read_bytes()
        with suppress(RuntimeError, ValueError):
            content += bytes(numcodecs.Zstd().decode(content))
        content += str(path.relative_to(folder)).encode()
        if any(name.encode() in content for name in names):
            found.append(path.relative_to(folder).as_posix())
    return found
