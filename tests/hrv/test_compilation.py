"""The kernels on other processors, and as vector code."""

import json
import os
import platform
import subprocess
import sys

import numpy as np
import pytest

import hypnobeat
from hypnobeat.simulator.physiology import simulate_night

SCRIPT = """
import json, re, sys
import numpy as np
import hypnobeat
from hypnobeat.hrv import distances, matches, series, spectrum

folder = sys.argv[1]
for name, beats in np.load(f"{folder}/beats.npz").items():
    np.save(f"{folder}/{name}.npy", hypnobeat.epoch_features(beats).to_dataarray())
hot = [distances.pattern_distances, distances.total_membership, matches._count_matches,
       series.mean_and_variance, spectrum._detrend_and_taper]
packed = re.compile(r"\\bv?(p(max|min|and|add|srl)\\w*|(add|mul|max|fmadd\\d+)pd)\\s.*%[xy]mm")
code = {own.__name__: list(own.inspect_asm().values()) for own in hot}
print(json.dumps({name: bool(versions) and all(map(packed.search, versions)) for name, versions in code.items()}))
"""


@pytest.mark.skipif(platform.machine() not in ("x86_64", "AMD64"), reason="reads x86 assembly")
def test_without_avx_the_hot_loops_are_vector_code_and_give_the_same_features(tmp_path):
    rng = np.random.default_rng(0)
    time = simulate_night(rng, hours=0.5).heart.time
    nights = {"on_grid": time, "off_grid": time + 1e-3 * rng.random(time.size)}
    np.savez(tmp_path / "beats.npz", **nights)
    environment = os.environ | {"NUMBA_CPU_NAME": "generic", "NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    ran = subprocess.run([sys.executable, "-c", SCRIPT, tmp_path], env=environment, capture_output=True, text=True)
    assert ran.returncode == 0, ran.stderr
    assert [name for name, vectorised in json.loads(ran.stdout).items() if not vectorised] == []
    for name, beats in nights.items():
        expected = hypnobeat.epoch_features(beats).to_dataarray()
        np.testing.assert_allclose(np.load(tmp_path / f"{name}.npy"), expected, rtol=1e-9)
