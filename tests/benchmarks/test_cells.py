import numpy as np
import pytest

from benchmarks.studies import calibration, cells
from benchmarks.studies.__main__ import PAGE, STUDIES, fill


def test_only_a_change_of_code_changes_the_engines_digest(tmp_path):
    digests = []
    for source in ['"""A."""\nx = 1\n', '"""B."""\nx = 1  # Why.\n', '"""A."""\nx = 2\n']:
        (tmp_path / "a.py").write_text(source)
        digests.append(cells.engine_digest(tmp_path))
    assert digests[0] == digests[1] != digests[2]


def test_results_of_another_engine_are_run_again(tmp_path, monkeypatch):
    path = tmp_path / "study.json"
    cells.Cells(path).get("cell", 1, lambda seed: 1.0)
    assert cells.Cells(path).get("cell", 1, lambda seed: 2.0) == 1.0
    monkeypatch.setattr(cells, "engine_digest", lambda: "other")
    assert cells.Cells(path).get("cell", 1, lambda seed: 2.0) == 2.0


@pytest.mark.parametrize("name", STUDIES)
def test_each_study_fills_its_markers_and_keeps_the_rest_of_the_page(name):
    page = PAGE.read_text()
    before, after = fill(page, name, "NEW TABLE").split("NEW TABLE")
    assert page.startswith(before.rstrip()) and page.endswith(after.lstrip())


def test_a_simulated_gain_is_found_and_covered():
    found = np.array([calibration.simulated("Gaussian", 8, seed) for seed in range(10)])
    assert found[:, 0].all() and found[:, 2].sum() >= 8
