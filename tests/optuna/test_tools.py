"""Optuna's plots, importances and dashboard on our studies."""

import io
import json
from wsgiref.util import setup_testing_defaults

import numpy as np
import optuna
import pytest

from tests.optuna.objectives import mixed, run

pytestmark = pytest.mark.filterwarnings("ignore::optuna.exceptions.ExperimentalWarning")


@pytest.fixture(scope="module")
def stored():
    storage = optuna.storages.InMemoryStorage()
    return storage, run(mixed, 20, storage=storage, study_name="schedules")


def test_importances_cover_every_param_and_find_the_largest_coefficient():
    study = run(mixed, 12)
    evaluator = optuna.importance.FanovaImportanceEvaluator(seed=0, n_trees=8)
    importances = optuna.importance.get_param_importances(study, evaluator=evaluator)
    assert importances.keys() == study.best_params.keys()
    assert max(importances, key=importances.get) == "lr.height"
    assert importances["lr.spec"] == 0


@pytest.mark.parametrize("library", ["plotly", "matplotlib"])
@pytest.mark.parametrize(
    ("plot", "options"),
    [
        ("optimization_history", {}),
        ("param_importances", {}),
        ("parallel_coordinate", {}),
        ("slice", {}),
        ("contour", {"params": ["lr.height", "lr.p05"]}),
        ("rank", {"params": ["lr.height", "wd"]}),
    ],
)
def test_plots_draw(stored, library, plot, options):
    pytest.importorskip(library)
    if library == "plotly":
        assert getattr(optuna.visualization, f"plot_{plot}")(stored[1], **options).data
        return
    from matplotlib import pyplot
    from optuna.visualization import matplotlib as plots

    axes = np.ravel(getattr(plots, f"plot_{plot}")(stored[1], **options))
    try:
        assert any(ax.has_data() for ax in axes)
    finally:
        pyplot.close(axes[0].figure)


def test_the_dashboard_opens_the_study(stored):
    app = pytest.importorskip("optuna_dashboard").wsgi(stored[0])

    def get(path):
        environ, statuses = {"PATH_INFO": path, "wsgi.errors": io.StringIO()}, []
        setup_testing_defaults(environ)
        body = b"".join(app(environ, lambda status, *_: statuses.append(status)))
        assert statuses == ["200 OK"], environ["wsgi.errors"].getvalue()
        return json.loads(body)

    (summary,) = get("/api/studies")["study_summaries"]
    detail = get(f"/api/studies/{summary['study_id']}")
    names = set(stored[1].best_params)
    assert len(detail["trials"]) == 20
    assert {param["name"] for param in detail["intersection_search_space"]} == names
    (importances,) = get(f"/api/studies/{summary['study_id']}/param_importances")[
        "param_importances"
    ]
    assert {entry["name"] for entry in importances} == names
