from dataclasses import replace

import numpy as np
import pandas as pd

import hypnobeat
from hypnobeat.results.result import Exhibit, Result
from hypnobeat.simulator.cohort import write_folder
from hypnobeat.steps import tracked_result
from hypnobeat.studies.transitions import study as transitions


def test_a_studys_tables_come_back_as_it_gave_them(workspace, tmp_path, monkeypatch):
    table = pd.DataFrame(
        {
            "Record": ["001", "002", "1e3"],
            "group": ["=1+1", "NA", "'quoted"],
            "-note": ["-4", np.nan, "@home"],
            "ahi": [-1.5, np.nan, 3.0],
        }
    )
    result = Result("A table.", {}, [Exhibit("nights", "Nights", table)])
    changes = {"run": lambda *_: result, "feature_sets": lambda _: [], "min_subjects": 1}
    monkeypatch.setattr(transitions, "STUDY", replace(transitions.STUDY, **changes))
    monkeypatch.setattr(tracked_result, "_track", lambda *_: None)
    write_folder(tmp_path / "nights", nights=1, hours=2)
    hypnobeat.ingest("lab", tmp_path / "nights")
    pd.testing.assert_frame_equal(hypnobeat.run_study("transitions", "lab").tables["nights"], table)
