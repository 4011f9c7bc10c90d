"""`analyze` on a wearable's export of several nights."""

import numpy as np
import pandas as pd
import pytest

from hypnobeat.night import Reading
from hypnobeat.readers.one_night import read_nights
from support import wearables
from support.commands import cli


@pytest.fixture
def export(tmp_path):
    path = tmp_path / "<b>export.zip"
    path.write_bytes(wearables.zipped(wearables.apple()))
    return path


def test_each_night_has_its_date_its_local_times_and_its_page(export, tmp_path):
    assert cli("analyze", export, "--out", tmp_path).status == 0
    nights = pd.read_csv(tmp_path / "nights.csv")
    assert nights.night_date.tolist() == wearables.DATES
    assert set(nights.start_time) == {"23:10"} and set(nights.end_time) == {"06:50"}
    np.testing.assert_allclose(nights.hr, [np.mean(wearables.rates(night)) for night in range(3)], atol=0.5)
    overview, pages = (tmp_path / "report.html").read_text(), sorted((tmp_path / "nights").iterdir())
    assert len(pages) == 3 and all(f'href="nights/{page.name}"' in overview for page in pages)
    assert "<b>" not in overview and "own stages, which are no scoring" in pages[0].read_text()
    epochs = pd.read_csv(tmp_path / "epochs.csv")
    assert "stage" not in epochs and (epochs.device_stage == "DEEP").sum() == 3 * 120


def test_dates_choose_one_night(export, tmp_path):
    times = ["--start", "2023-06-10 23:30", "--end", "2023-06-11 06:00", "--timezone", "Europe/Berlin"]
    (night,) = cli("analyze", export, "--out", tmp_path, *times, "--json").json["nights"]
    assert (night["start_time"], night["end_time"]) == ("23:30", "06:00")
    assert night["hr"] == pytest.approx(np.mean(wearables.rates(1)), abs=0.5)


def test_nights_and_files_that_are_too_many_to_name_are_counted(tmp_path):
    (tmp_path / "good.rr.csv").write_text("rr_ms\n" + "980\n1040\n1010\n" * 200)
    for number in range(7):
        (tmp_path / f"bad{number}.rr.csv").write_text("rr_ms\n5\n6\n4\n")
        (tmp_path / f"other{number}.xyz").write_text("?")
    with pytest.warns(UserWarning) as caught:
        assert [record for record, _ in read_nights(tmp_path, None, Reading())] == ["good"]
    said = [str(warning.message) for warning in caught]
    assert any("In all, 7 nights were left out" in text for text in said)
    assert any("In all, 7 files were not used" in text for text in said)
