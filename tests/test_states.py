"""The same run gets the same state in every host, and each trial knows the stage that made it."""

import logging
import math

import optuna
import pytest
from optuna.trial import TrialState
from ray import tune

from bfo_tune import Float, Search
from bfo_tune._report import write_report
from bfo_tune.optuna import BFOSampler
from bfo_tune.optuna._results import read_study
from bfo_tune.ray import BFOSearch
from tests.toys import SPACE, bowl, run


def in_search(report, crashed):
    search = Search({"x": Float(0, 1)})
    search.report(search.ask().id, 1, report)
    (search.fail if crashed else search.stop)(0)
    return search.trials[0]


def in_optuna(report, crashed):
    study = optuna.create_study(sampler=BFOSampler())
    trial = study.ask()
    trial.suggest_float("x", 0, 1)
    trial.report(report, 1)
    study.tell(trial, state=TrialState.FAIL if crashed else TrialState.PRUNED)
    return read_study(study).trials[0]


def in_ray(report, crashed):
    search = BFOSearch({"x": tune.uniform(0, 1)}, "loss", "min", full_length=5)
    search.suggest("a")
    result = {"loss": report, "training_iteration": 1}
    search.on_trial_result("a", result)
    search.on_trial_complete("a", None if crashed else result, error=crashed)
    return search.trials[0]


@pytest.mark.parametrize("host", [in_search, in_optuna, in_ray])
@pytest.mark.parametrize("crashed", [False, True])
@pytest.mark.parametrize("report", [0.5, math.nan, math.inf, -math.inf])
def test_hosts_agree(host, crashed, report):
    trial = host(report, crashed)
    expected = "diverged" if report != 0.5 else "failed" if crashed else "stopped"
    assert (trial.state, trial.value is None) == (expected, report == 0.5)
    assert trial.stage == "initial design"


def test_a_run_that_reported_nan_and_crashed_can_be_run_again():
    search = Search({"x": Float(0, 1)})
    search.report(search.ask().id, 1, math.nan)
    search.fail(0)
    search.tell(0, 0.5)
    assert search.best.value == 0.5


def test_stages_are_logged_saved_and_reported(caplog, tmp_path):
    with caplog.at_level(logging.DEBUG, "bfo_tune"):
        search = run(Search(SPACE, seed=0), bowl, 12)
    stages = [trial.stage for trial in search.trials]
    assert stages[:5] == ["peak search"] * 5
    assert "expected improvement" in stages
    assert all(stage in line for stage, line in zip(stages, caplog.messages, strict=True))
    search.save(tmp_path / "s.json")
    write_report(str(tmp_path / "s.json"), tmp_path / "r.html")
    assert (tmp_path / "r.html").read_text().count(">peak search<") == stages.count("peak search")
