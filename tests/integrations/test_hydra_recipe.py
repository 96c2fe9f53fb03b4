import os
import runpy
import shlex
import sys
from unittest.mock import patch

import hydra
import numpy as np
import pytest

from bfo_tune import Curve, Search
from tests.updates import ROOT, printed, recorded, run_script

RECIPE = ROOT / "integrations" / "hydra"


@pytest.fixture(autouse=True)
def beside_the_script(monkeypatch, tmp_path):
    """The recipe imports its neighbour, and it and MLflow write to the environment."""
    monkeypatch.syspath_prepend(RECIPE)
    monkeypatch.chdir(tmp_path)
    with patch.dict(os.environ):
        yield
    sys.modules.pop("train", None)


def test_each_run_trains_with_the_curve_that_mlflow_shows(capsys, tmp_path):
    os.environ["MLFLOW_TRACKING_URI"] = f"sqlite:///{tmp_path / 'elsewhere.db'}"
    with recorded() as updates:
        run_script(RECIPE / "search.py", "steps=48", "--budget", 2, "--confirm", 2, "+lr.hold=0.25")
    import mlflow  # Only now, since the recipe turns its telemetry off first.

    folder, output = tmp_path / "runs" / "hydra", capsys.readouterr().out
    search, client = Search.load(folder / "search.json"), mlflow.MlflowClient()
    assert search.done and search.spent <= 2 + 4 and not (tmp_path / "elsewhere.db").exists()
    assert len({trial.params["steps"] for trial in search.trials}) > 1
    np.testing.assert_allclose(search.trials[0].params["lr"]([0.025, 0.3, 1]), [0.005, 0.01, 0])
    experiment = client.get_experiment_by_name("bfo-tune").experiment_id
    runs = {run.info.run_name: run for run in client.search_runs([experiment])}
    assert len(runs) == len(search.trials) + 1
    for trial, rates in zip(search.trials, updates, strict=True):
        run, curve = runs[f"trial {trial.id}"], trial.params["lr"]
        np.testing.assert_allclose(rates, curve.steps(trial.params["steps"]))
        logged = {m.step: m.value for m in client.get_metric_history(run.info.run_id, "lr")}
        assert logged == pytest.approx(dict(enumerate(rates)))
        assert Curve.parse(mlflow.artifacts.load_dict(f"{run.info.artifact_uri}/lr.json")) == curve
        assert run.data.metrics["loss"] == pytest.approx(trial.value, nan_ok=True)
        assert run.data.params["seed"] == str(trial.id)
    assert next(folder.rglob("summary.txt")).read_text() == str(search.summary())
    assert next(folder.rglob("recommended.png")).stat().st_size > 1000

    _, script, *overrides = shlex.split(printed(output, "Train with"))
    # Hydra would otherwise take over this process's logging.
    quiet = "hydra/job_logging=none", "hydra/hydra_logging=none"
    with recorded() as updates:
        run_script(tmp_path / script, *overrides, *quiet)
    np.testing.assert_allclose(updates, [search.recommend()["lr"].steps(48)])


def test_a_curve_without_a_warm_up_does_not_inherit_the_configs():
    params = {"lr": Curve([1e-05, 3.3e-07, 0.0]), "steps": 7}
    overrides = runpy.run_path(str(RECIPE / "search.py"))["as_overrides"](params)
    with hydra.initialize_config_dir(str(RECIPE), version_base="1.3"):
        assert hydra.compose("config").lr.warmup > 0
        assert Curve.parse(hydra.compose("config", overrides).lr) == params["lr"]
