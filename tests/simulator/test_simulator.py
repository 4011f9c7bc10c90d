import numpy as np
import pytest
from scipy import stats

import hypnobeat
from hypnobeat.errors import InputError
from hypnobeat.simulator import output
from hypnobeat.simulator.cohort import simulate_nights, write_folder
from support.commands import cli
from support.stores import write_times


def contents(folder):
    return {path.relative_to(folder): path.is_file() and path.read_bytes() for path in folder.rglob("*")}


def test_simulated_ecg_gives_back_its_beats(workspace, tmp_path):
    folder = tmp_path / "ecg"
    assert cli("simulate", folder, "--nights", 1, "--hours", 0.2, "--ecg").status == 0
    assert not list(folder.glob("*beats*"))
    assert cli("ingest", "sim", folder).status == 0
    night = hypnobeat.open_cohort("sim").isel(record=0)
    assert (night.beat_source, night.simulated) == ("detected", 1)
    ((_, truth),) = simulate_nights(1, 0, 0.2)
    assert np.mean(np.abs(truth.heart.time[:, None] - night.beat_time.values).min(axis=1) < 0.004) > 0.99


def test_ingest_can_force_detection_and_name_the_channel(workspace, tmp_path):
    write_folder(tmp_path / "mesa", 1, hours=0.1, format="mesa")
    assert "no channel 'II'" in cli("ingest", "mesa", tmp_path / "mesa", "--detect", "--channel", "II").err
    assert cli("ingest", "mesa", tmp_path / "mesa", "--detect", "--channel", "ekg").status == 0
    assert hypnobeat.open_cohort("mesa").beat_source.item() == "detected"


def test_the_same_call_gives_the_same_files_and_rewrites_no_night(tmp_path):
    for name in "ab":
        write_folder(tmp_path / name, 2, hours=0.1, ecg=True)
    assert contents(tmp_path / "a") == contents(tmp_path / "b")
    before = write_times(tmp_path / "a")
    write_folder(tmp_path / "a", 2, hours=0.1, ecg=True)
    assert [path.name[0] for path, time in write_times(tmp_path / "a").items() if time != before[path]] == ["."]


@pytest.mark.parametrize("earlier", [{}, {"format": "shhs"}])
def test_no_earlier_night_is_left_behind(tmp_path, earlier):
    write_folder(tmp_path / "used", 3, seed=5, hours=0.1, **earlier)
    for name in ("used", "new"):
        write_folder(tmp_path / name, 1, hours=0.1, ecg=True)
    assert contents(tmp_path / "used") == contents(tmp_path / "new")


@pytest.mark.parametrize("name", ["subjects.csv", "sim0001.beats.csv", "simone.edf"])
@pytest.mark.parametrize("simulated_before", [False, True])
def test_a_users_files_are_never_touched(tmp_path, name, simulated_before):
    if simulated_before:
        write_folder(tmp_path, 1, hours=0.1)
    (tmp_path / name).write_text("mine")
    before = contents(tmp_path)
    with pytest.raises(InputError, match=name):
        write_folder(tmp_path, 2, hours=0.1)
    assert contents(tmp_path) == before


def test_an_interrupted_simulation_can_be_replaced(tmp_path):
    def interrupted():
        yield "sim0001.beats.csv", b"time_s\n"
        raise KeyboardInterrupt

    write_folder(tmp_path, 2, hours=0.1)
    with pytest.raises(KeyboardInterrupt):
        output.replace_simulation(tmp_path, interrupted())
    write_folder(tmp_path, 1, hours=0.1)
    assert not list(tmp_path.glob("sim0002*"))


def test_reports_follow_the_night():
    nights = [night for _, night in simulate_nights(40, 0, 2)]
    for night in nights:
        asleep = np.flatnonzero(night.stages) * 30
        assert 0 <= night.attributes["bed_time"] <= asleep[0] < asleep[-1] < night.attributes["rise_time"] <= 7200
    psqi = np.array([night.attributes["psqi"] for night in nights])
    assert 0.4 < stats.spearmanr(psqi, [np.mean(night.stages == 0) for night in nights]).statistic < 0.97
    assert 0.2 < np.mean(psqi > 5) < 0.8
