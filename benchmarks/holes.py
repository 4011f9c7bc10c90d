"""How a real night's band powers change when beats are taken out of it: the figures of docs/hrv.md.

The filling was designed on slpdb and HuGCDN. Apnea-ECG and UCDDB, whose beats are unaudited, then led to one more rule,
on short runs. The whole days of nsrdb had no part in the design.
"""

from common import real_data  # isort: skip

from collections.abc import Iterator

import numpy as np
import pandas as pd

from hypnobeat.api.night import as_values
from hypnobeat.hrv.night import NightHrv
from hypnobeat.readers.formats import wfdb_files
from hypnobeat.schema import Flag, Values
from hypnobeat.sleep.periods import SleepPeriods

MEASURES = ["vlf", "lf", "hf", "lf_hf", "lomb_lf", "lomb_hf"]


def recordings() -> Iterator[tuple[str, np.ndarray]]:
    for cohort, pattern, hz in (("slpdb", "*.ecg", 250), ("apnea-ecg", "???.qrs", 100), ("nsrdb", "*.atr", 128)):
        for path in sorted((real_data() / cohort).glob(pattern)):
            yield cohort, wfdb_files.read_beats(path, hz).time
    for cohort in ("hugcdn", "ucddb"):
        for path in sorted((real_data() / cohort).glob("*.beats.csv")):
            yield cohort, pd.read_csv(path).iloc[:, 0].to_numpy(float)


def damaged(time: np.ndarray, rng: np.random.Generator) -> dict[str, Values]:
    intact = dict(as_values(time))
    is_ectopic = rng.random(time.size) < 0.05
    flag = np.where(is_ectopic | np.roll(is_ectopic, 1), Flag.MARKED_ABNORMAL, intact["rr_flag"])
    return {
        "7 s in every 33": as_values(time[time % 33 >= 7]),
        "60 s in every 200": as_values(time[time % 200 >= 60]),
        "10 % in pairs": intact | {"rr_flag": flag.astype(np.int8)},
    }


def powers(night: Values, periods: SleepPeriods) -> np.ndarray:
    columns = NightHrv(night, MEASURES, periods).whole()
    return np.concatenate([columns[name] for name in MEASURES])


def summary(ratios: pd.Series) -> str:
    if ratios.isna().all():
        return "withheld"
    return f"{ratios.median():.2f}, {((ratios - 1).abs() <= 0.1).sum()} of {ratios.count()}"


def main() -> None:
    rng, rows = np.random.default_rng(0), []
    for cohort, time in recordings():
        intact = as_values(time)
        periods = SleepPeriods.scored_or_found(intact)
        expected = powers(intact, periods)
        for loss, night in damaged(time, rng).items():
            # Losing the last beats can shorten the night by an epoch.
            same_span = dict(night) | {"n_epochs": intact["n_epochs"], "irregular": intact["irregular"]}
            rows.append([loss, cohort, *powers(same_span, periods) / expected])
    table = pd.DataFrame(rows, columns=["loss", "cohort", *MEASURES])
    print("The median ratio to the intact night, and the nights within 10 % of those that have a value")
    print(table.groupby(["loss", "cohort"]).agg(summary).to_string())


if __name__ == "__main__":
    main()
