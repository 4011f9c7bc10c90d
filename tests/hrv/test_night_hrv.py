import neurokit2
import numpy as np
import pytest

import hypnobeat
from hypnobeat.beats.cleaning import Cleaning, NightCleaning, flag_intervals
from hypnobeat.beats.correction import corrected
from hypnobeat.beats.night_values import night_values
from hypnobeat.hrv.night import NightHrv, night_measures
from hypnobeat.readers.formats import wfdb_files
from hypnobeat.schema import Flag
from hypnobeat.simulator.physiology import simulate_night
from hypnobeat.sleep.stages import stage_classes
from support import reference


def five_minutes(rr):
    """The intervals that make up one window, and our measures of them."""
    rr = rr[np.cumsum(rr) < 299_000]
    return rr, hypnobeat.night_hrv(hypnobeat.make_night(rr=rr)).iloc[0]


@pytest.fixture(params=["simulated", "slp41", "slp61"])
def clean_windows(request):
    if request.param == "simulated":
        time = simulate_night(np.random.default_rng(2), hours=5).heart.time
    else:
        time = wfdb_files.read_beats(request.getfixturevalue("real_data") / "slpdb" / f"{request.param}.ecg", 250).time
    stretches = np.rint(1000 * np.diff(time))[: time.size // 501 * 500].reshape(-1, 500)
    clean = [rr for rr in stretches if not flag_intervals(rr, np.zeros(500, np.int8), Cleaning()).any()]
    assert len(clean) >= 3
    return [five_minutes(rr) for rr in clean[:3]]


def test_each_measure_equals_its_slow_reference(clean_windows):
    for rr, ours in clean_windows:
        expected = reference.histogram_measures(rr) | reference.capacities(rr) | reference.fragmentation(rr)
        expected |= reference.lomb_powers(np.cumsum(rr) / 1000, rr) | {"mse": reference.multiscale_entropy(rr)}
        assert ours[list(expected)].to_dict() == pytest.approx(expected, rel=1e-5)


def test_the_measures_that_neurokit2_defines_alike_agree_with_it(clean_windows):
    for rr, ours in clean_windows:
        peaks = np.append(0, np.cumsum(rr)).astype(int)
        theirs = (
            neurokit2.hrv_time(peaks, 1000).iloc[0].to_dict() | neurokit2.hrv_nonlinear(peaks, 1000).iloc[0].to_dict()
        )
        names = {
            "cvnn": "CVNN",
            "csi": "CSI",
            "cvi": "CVI",
            "ials": "IALS",
            "pnn20": "pNN20",
            "triangular_index": "HTI",
        }
        assert ours[list(names)].tolist() == pytest.approx([theirs[f"HRV_{name}"] for name in names.values()], rel=0.01)
        assert ours[["pip", "pss"]].tolist() == pytest.approx(
            [100 * theirs["HRV_PIP"], 100 * theirs["HRV_PSS"]], rel=0.01
        )


def test_peaks_and_lomb_powers_of_known_waves_survive_gaps():
    time = [0.0]
    while time[-1] < 1500:
        time.append(
            time[-1] + 0.8 + 0.04 * np.sin(2 * np.pi * 0.1 * time[-1]) + 0.02 * np.sin(2 * np.pi * 0.25 * time[-1])
        )
    time = np.array(time)
    whole, gappy = (hypnobeat.night_hrv(beats).iloc[0] for beats in (time, time[time % 150 < 110]))
    assert whole[["lf_peak", "hf_peak"]].tolist() == pytest.approx([0.1, 0.25], abs=0.003)
    for hrv in (whole, gappy):
        assert hrv[["lomb_lf", "lomb_hf"]].tolist() == pytest.approx([40**2 / 2, 20**2 / 2], rel=0.08)


def test_sdann_and_the_sdnn_index_follow_the_task_force():
    pieces = [
        np.tile([mean - swing, mean + swing], round(150_000 / mean))
        for mean, swing in ((1000, 10), (1020, 30), (1000, 20))
    ]
    hrv = hypnobeat.night_hrv(np.append(0.001, 0.0005 + np.cumsum(np.concatenate(pieces))[:-1] / 1000)).iloc[0]
    assert hrv[["sdann", "sdnn_index"]].tolist() == pytest.approx([np.std([1000, 1020, 1000], ddof=1), 20], rel=0.08)


def test_a_stages_values_come_only_from_windows_within_it():
    rr = np.concatenate([np.tile([1000 - swing, 1000 + swing], 15 * n) for swing, n in ((5, 13), (40, 9), (20, 24))])
    night = hypnobeat.make_night(rr=rr, stages=["N2"] * 13 + ["REM"] * 9 + ["N3"] * 24)
    hrv = hypnobeat.night_hrv(night, "stage")
    np.testing.assert_allclose(hrv.rmssd, [np.nan, 10, 40, np.nan])
    assert hrv.windows.tolist() == [0, 1, 2, 0] and hrv.minutes.tolist() == [0, 6.5, 12, 4.5]


def test_a_cycle_ends_with_its_rem():
    stages = ["W"] * 10 + (["N2"] * 60 + ["N3"] * 60 + ["REM"] * 30) * 2
    beat = np.arange(9300)
    breathing = np.where(beat < 4800, 25, 40) * np.sin(beat * 1.4)
    rr = np.rint(1000 + breathing + 30 * np.sin(beat / 20) + np.random.default_rng(0).normal(0, 5, beat.size))
    cycles = hypnobeat.night_hrv(hypnobeat.make_night(rr=rr, stages=stages), "cycle")
    assert (cycles.start_s.tolist(), cycles.minutes.tolist()) == ([300, 4800], [75, 75])
    expected = [np.sqrt(np.mean(np.diff(of_cycle) ** 2)) for of_cycle in (rr[300:4800], rr[4800:])]
    np.testing.assert_allclose(cycles.rmssd, expected, rtol=0.02)


def test_a_stored_cohort_gives_what_each_night_does(workspace, simulated):
    hypnobeat.ingest("lab", simulated)
    stored = hypnobeat.cohort_hrv("lab", "stage").query("record == 'sim0002'").set_index("stage")
    direct = hypnobeat.night_hrv(hypnobeat.open_cohort("lab").sel(record="sim0002"), "stage")
    np.testing.assert_allclose(stored[direct.columns], direct, rtol=1e-5)


def test_lipponens_correction_restores_missed_extra_and_ectopic_beats():
    true = np.rint(900 + 30 * np.sin(np.arange(400) * 1.1) + np.random.default_rng(0).normal(0, 8, 400))
    rr = true.copy()
    rr[300:302] += [-300, 300]
    rr = np.concatenate([rr[:100], [rr[100] + rr[101]], rr[102:200], [400, rr[200] - 400], rr[201:]])
    flag = flag_intervals(rr, np.zeros(rr.size, np.int8), NightCleaning(spikes="lipponen"))
    # The step back from the pause makes the interval after it suspect too.
    assert {int(i): flag[i] for i in np.flatnonzero(flag) if i != 302} == {
        100: Flag.MISSED_BEAT,
        **dict.fromkeys((199, 200), Flag.EXTRA_BEAT),
        **dict.fromkeys((300, 301), Flag.MISPLACED_BEAT),
    }
    _, mended, flag = corrected(np.cumsum(rr) / 1000, rr, flag)
    np.testing.assert_allclose(mended, true, atol=70)
    assert not flag.any()


def test_the_default_rule_keeps_a_deep_sinus_arrhythmia_and_rejects_an_ectopic_beat():
    rr = np.rint(1100 + 220 * np.sin(np.arange(400) * 2 * np.pi / 4.3))
    accepted = np.zeros(rr.size, np.int8)
    assert (
        np.mean(flag_intervals(rr, accepted, Cleaning()) > 0) > 0.2
        and not flag_intervals(rr, accepted, NightCleaning())[2:-2].any()
    )
    rr[200:202] = 450, 1750
    assert flag_intervals(rr, accepted, NightCleaning())[200:202].tolist() == [Flag.ECTOPIC, Flag.AFTER_ECTOPIC]


def test_the_tables_are_the_same_at_once_as_one_by_one():
    simulated = simulate_night(np.random.default_rng(2), hours=5)
    night = night_values("a", simulated, {}, Cleaning()) | {"bed_time": np.nan, "rise_time": np.nan}
    hrv, labels = NightHrv(night, list(night_measures())), stage_classes(night["stage"], 4)
    one_by_one = hrv.whole(), hrv.by_stage(labels), hrv.by_cycle(labels)
    assert np.isfinite(one_by_one[2]["disten"]).sum() >= 2
    for table, expected in zip(hrv.all_tables(labels), one_by_one, strict=True):
        assert list(table) == list(expected)
        np.testing.assert_allclose(list(table.values()), list(expected.values()), rtol=1e-9)
