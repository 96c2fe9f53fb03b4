from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure
from ray import tune

from bfo_tune import plot
from bfo_tune._report import write_report
from bfo_tune.ray import BFOSearch, schedule, size
from tests.plot.searches import Page, part


def experiment(folder, searcher, train=lambda c: {"loss": -c["lr"](0.0)}, space=None, trials=4):
    settings = tune.TuneConfig(
        search_alg=searcher,
        metric="loss",
        mode="min",
        num_samples=trials,
        reuse_actors=True,
        max_concurrent_trials=1,
    )
    run = tune.RunConfig(name="tuned", storage_path=str(folder), verbose=0)
    space = space or {"lr": schedule(1e-4, 0.2)}
    return tune.Tuner(train, param_space=space, tune_config=settings, run_config=run).fit()


def report(results, output, **options):
    write_report(results.experiment_path, output, **options)
    page, names = Page(output.read_text(encoding="utf-8")), {}
    exec(page.code[0], names)
    return page, names["params"]


def test_results_and_their_folder_give_the_same_picture_and_a_report(ray_session, tmp_path):
    results = experiment(tmp_path, BFOSearch(seed=0))
    best, folder = results.get_best_result().config, Path(results.experiment_path)
    before = {path: path.stat().st_mtime_ns for path in folder.rglob("*")}
    for source in (results, results._experiment_analysis, folder):
        line = part(plot.curves(source, ax=Figure().subplots()), "best")
        np.testing.assert_allclose(line.get_ydata(), best["lr"](line.get_xdata()))
    page, params = report(results, tmp_path / "report.html")
    assert params == best and len(page.rows) == 4 and "Search space" in page.text
    with pytest.raises(ValueError, match="is kept"):
        write_report(str(folder), next(folder.glob("experiment_state-*")))
    with pytest.raises(ValueError, match="'max'"):
        write_report(str(folder), tmp_path / "report.html", mode="max")
    assert {path: path.stat().st_mtime_ns for path in folder.rglob("*")} == before


def test_another_searchers_folder_gets_no_advice_on_ranges_it_lacks(ray_session, tmp_path):
    results = experiment(tmp_path, None)
    page, params = report(results, tmp_path / "report.html")
    # The best curve is the highest, so it touches the span of what was tried.
    assert params == results.get_best_result().config
    assert "presses against" not in page.text and "'min' is assumed" in page.text
    page, params = report(results, tmp_path / "report.html", metric="loss", mode="max")
    assert params == results.get_best_result(mode="max").config and "assumed" not in page.text


def test_an_experiment_without_a_full_run_is_drawn_and_reported(ray_session, tmp_path):
    def train(config):
        best = 1e-3 * (1024 / config["width"]) ** 0.5
        return {"loss": 100 / config["width"] + np.log(config["lr"].peak / best) ** 2}

    space = {"lr": schedule(0, 0.1, "cosine"), "width": size({128: 1, 256: 4, 1024: 64})}
    searcher = BFOSearch(seed=0, budget=0.25)
    results = experiment(tmp_path, searcher, train, space, trials=-1)
    found = searcher.summary()
    assert found.value is None
    for picture in (plot.curves, plot.progress, plot.band, plot.recommended):
        picture(results, ax=Figure().subplots()).figure.draw_without_rendering()
    for source in (results, results.experiment_path):
        law = plot.sweep(source, ax=Figure().subplots()).figure.axes[-1]
        assert part(law, "recommended").get_ydata()[0] == found.params["lr"].peak
    page, params = report(results, tmp_path / "report.html")
    assert params == found.params and found._lines()["Best peak"] in page.text
