"""The second process that compiles kernels during the first `analyze` of an ECG."""

import importlib.util
import os
import subprocess
import time
from unittest.mock import MagicMock

import pytest

from hypnobeat.jit import is_cached
from hypnobeat.steps import first_run


def test_a_kernel_is_cached_from_its_first_call_until_its_file_changes(tmp_path):
    source = tmp_path / "own_kernel.py"
    source.write_text("from hypnobeat.jit import kernel\n\n@kernel\ndef twice(x):\n    return 2 * x\n")
    spec = importlib.util.spec_from_file_location("own_kernel", source)
    spec.loader.exec_module(module := importlib.util.module_from_spec(spec))
    assert not is_cached(module.twice)
    assert module.twice(2) == 4
    assert is_cached(module.twice)
    os.utime(source, (time.time() + 60,) * 2)
    assert not is_cached(module.twice)


@pytest.mark.parametrize(("cached", "cores", "started"), [(False, 2, 1), (True, 2, 0), (False, 1, 0)])
def test_it_starts_only_with_an_empty_cache_and_a_core_to_spare(monkeypatch, cached, cores, started):
    monkeypatch.setattr(first_run, "is_cached", lambda _: cached)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(cores), raising=False)
    monkeypatch.setattr(subprocess, "Popen", start := MagicMock())
    with first_run.later_kernels_compiling():
        assert start.call_count == started


def test_it_reaches_each_later_kernel(monkeypatch):
    names = "hrv.holes._burg hrv.holes._solve_holes hrv.spectrum._detrend_and_taper hrv.series._fill_moments"
    spies = {}
    for name in [*names.split(), "models.apnea_minutes.repair._follow_cheapest_path"]:
        module, _, own = f"hypnobeat.{name}".rpartition(".")
        spies[name] = MagicMock(side_effect=getattr(importlib.import_module(module), own))
        monkeypatch.setattr(f"hypnobeat.{name}", spies[name])
    first_run.compile_later_kernels()
    assert [name for name, spy in spies.items() if not spy.called] == []
