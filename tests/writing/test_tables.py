import copy
import csv
import json
from pathlib import Path

import numpy as np
import pytest

from recon.writing import write_table
from tests.writing.examples import example


def test_diagnostics_are_strict_json_and_the_result_is_untouched(tmp_path):
    odd = {"a": np.float32("nan"), "b": np.array([[1, np.inf]]), "c": Path("é/x"), 3: (np.int64(2), np.True_, 1j)}
    result = example(diagnostics={"odd": odd})
    timings = copy.deepcopy(result.diagnostics["timings"])
    written = json.loads((result.save(tmp_path) / "diagnostics.json").read_text(), parse_constant=pytest.fail)
    assert written["odd"] == {"a": None, "b": [[1, None]], "c": "é/x", "3": [2, True, [0, 1]]}
    seconds = written["timings"]
    assert min(seconds["write"], seconds["report"]) > 0
    assert seconds["total"] == pytest.approx(2 + seconds["write"] + seconds["report"])
    assert result.diagnostics["timings"] == timings
    assert "files" not in result.diagnostics


def test_text_stays_text_and_numbers_stay_numbers(tmp_path):
    rows = [{"scan": "=1+1", "shift": np.float64(-0.5)}, {"scan": 'a,"b"\nü', "shift": np.nan, "@note": " -2+3"}]
    write_table(tmp_path / "table.csv", rows)
    with (tmp_path / "table.csv").open(newline="", encoding="utf-8") as file:
        assert list(csv.reader(file)) == [
            ["scan", "shift", "'@note"],
            ["'=1+1", "-0.5", ""],
            ['a,"b"\nü', "", "' -2+3"],
        ]
    assert [path.name for path in tmp_path.iterdir()] == ["table.csv"]


def test_a_results_tables_are_written(tmp_path):
    example(tables={"time_courses": [{"frame": 0, "PCr": 1.5}]}).save(tmp_path)
    assert (tmp_path / "time_courses.csv").read_text().splitlines() == ["frame,PCr", "0,1.5"]
