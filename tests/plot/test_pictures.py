import math
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure

from bfo_tune import Curve, Float, Schedule, Search, plot
from bfo_tune._formats.search import save
from bfo_tune.plot import _curves
from tests.plot.searches import (
    MARKUP,
    bowl,
    decay,
    every_state,
    legend,
    part,
    run,
    told,
    two_schedules,
)

PICTURES = plot.curves, plot.progress, plot.band, plot.recommended


def heights(ax, values):
    """Where values lie, as shares of the axes' height."""
    points = np.column_stack([np.zeros(len(values)), values])
    return (ax.transData - ax.transAxes).transform(points)[:, 1]


def test_curves_shows_each_trial_as_what_became_of_it(ax):
    search = every_state()
    assert plot.curves(search, ax=ax) is ax
    best = part(ax, "best")
    np.testing.assert_allclose(best.get_ydata(), search.best.params["lr"](best.get_xdata()))
    assert best.get_linewidth() > 1.5 * part(ax, "complete").get_linewidth()[0]
    assert len(part(ax, "complete").get_segments()) == 5
    others = ["diverged", "stopped", "failed", "pending"]
    assert legend(ax) == ["best: 0.3 (trial 2)", *(f"{kind} (1)" for kind in others)]
    assert part(ax, "diverged").get_segments()[0][0, 1] == pytest.approx(0.9)
    assert len({str(part(ax, kind).get_linestyle()) for kind in ["complete", *others]}) == 5


@pytest.mark.parametrize(("mode", "sign"), [("min", 1), ("max", -1)])
def test_better_curves_are_darker_even_beside_an_outlier(ax, mode, sign):
    plot.curves(told(sign * np.array([0.30, 0.31, 0.32, 0.33, 1e12]), mode), ax=ax)
    lines = part(ax, "complete")
    by_peak = np.argsort([segment[0, 1] for segment in lines.get_segments()])
    grey = lines.to_rgba(lines.get_array())[by_peak, :3] @ [0.299, 0.587, 0.114]
    assert (np.diff(grey) > 0.08).all()
    labels = [float(text.get_text()) for text in lines.colorbar.ax.get_yticklabels()]
    assert labels == [sign * x for x in (0.30, 0.31, 0.32, 0.33, 1e12)]


def test_curves_four_decades_apart_stay_apart_though_they_end_at_zero(ax):
    search, peaks = Search({"lr": Schedule(0, 1.0)}), [1e-4, 1e-3, 1e-2, 0.1, 1.0]
    for peak in peaks:
        search.add({"lr": decay(peak, 0)}, peak)
    at = heights(plot.curves(search, ax=ax), peaks)
    assert at[0] > 0 and at[-1] < 1 and (np.diff(at) > 0.15).all()


def test_curves_of_like_peaks_get_a_linear_axis(ax):
    assert plot.curves(told([1, 2, 3], peaks=[0.1, 0.2, 0.5]), ax=ax).get_yscale() == "linear"


def test_a_long_search_is_thinned_but_keeps_its_best(ax, monkeypatch):
    monkeypatch.setattr(_curves, "MOST_LINES", 5)
    search = told([*np.arange(20.0) % 7 + 1, 0.5, *[math.nan] * 9])
    plot.curves(search, ax=ax)
    assert len(part(ax, "complete").get_segments()) == 5
    assert part(ax, "best").get_ydata()[0] == search.best.params["lr"](0.0)
    assert "diverged (9)" in legend(ax)


@pytest.mark.parametrize(("mode", "sign"), [("min", 1), ("max", -1)])
def test_progress_follows_the_best_and_sets_outliers_aside(ax, mode, sign):
    values = sign * np.array([0.5, 0.6, 1e9, math.nan, 0.3, 0.4])
    assert plot.progress(told(values, mode), ax=ax) is ax
    steps = part(ax, "best")
    assert steps.get_xdata().tolist() == [0, 1, 2, 4, 5, 5]
    assert (sign * steps.get_ydata()).tolist() == [0.5, 0.5, 0.5, 0.3, 0.3, 0.3]
    assert part(ax, "off the scale").get_xdata().tolist() == [2]
    assert part(ax, "diverged").get_xdata().tolist() == [3]
    at = heights(ax, values[[4, 1]])
    assert np.ptp(at) > 0.6 and (at > 0).all() and (at < 1).all()


def test_progress_shows_losses_that_fall_by_decades(ax):
    values = 10.0 ** -np.arange(8)
    assert (np.diff(heights(plot.progress(told(values), ax=ax), values)) < -0.08).all()


def test_progress_marks_where_the_order_rose(ax):
    plot.progress(told(np.linspace(1, 2, 25)), ax=ax)
    assert [line.get_xdata()[0] for line in ax.lines if line.get_gid() == "order"] == [9.5, 19.5]
    assert legend(ax)[-1] == "order raised, up to 7"


def test_a_trial_that_breaks_a_constraint_is_never_the_best(tmp_path):
    history = told([0.5, 0.1, 0.3, 0.4])._history()
    trials = tuple(replace(t, constraint=float(t.id == 1)) for t in history.trials)
    save(replace(history, trials=trials), tmp_path / "search.json")
    for picture in (plot.curves, plot.progress):
        labels = legend(picture(tmp_path / "search.json", ax=Figure().subplots()))
        assert labels[0].endswith("0.3 (trial 2)") and "infeasible (1)" in labels


def test_the_band_is_narrow_where_the_shape_matters():
    def only_the_start(flow):
        return float(np.mean((flow([0.0, 0.1, 0.2]) - 0.5) ** 2))

    space, ratios = {"flow": Schedule(0, 1, "free", log=False, order=3, max_order=3)}, []
    for seed in range(3):
        ax = plot.band(run(only_the_start, 25, space, seed), ax=Figure().subplots())
        t, y = part(ax, "band").get_paths()[0].vertices.T
        ratios.append(np.ptp(y[t > 0.95]) / np.ptp(y[(t > 0.08) & (t < 0.12)]))
    assert np.median(ratios) > 1.5


def test_the_band_waits_for_results(ax):
    plot.band(told([0.5, 0.4, math.nan]), ax=ax)
    assert not ax.collections
    assert ax.texts[0].get_text() == "The band needs 3 complete trials; there are 2"


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "values",
    [
        [],
        [0.0],
        [math.nan, math.inf, -math.inf],
        [7.0] * 4,
        [1.7e308, -1.7e308, 0.0, 5e-324],
        [1e300, 1e-300, 1.0, 1e200],
        [1.0, 1.0 + 2e-16, 1.0 + 4e-16],
    ],
    ids=str,
)
def test_odd_results_are_drawn_without_a_warning(values):
    figure = Figure()
    for picture, ax in zip(PICTURES, figure.subplots(4), strict=True):
        picture(told(values), ax=ax)
        bottom, top = ax.get_ylim()
        assert -math.inf < bottom < top < math.inf
    figure.draw_without_rendering()


@pytest.mark.filterwarnings("error")
def test_a_curve_that_is_zero_throughout_is_drawn(ax):
    search = Search({"lr": Schedule(0, 1.0)})
    search.add({"lr": Curve([0.0])}, 1.0)
    assert 0 < heights(plot.curves(search, ax=ax), [0.0])[0] < 1


@pytest.mark.filterwarnings("ignore:Glyph")
def test_several_schedules_get_a_panel_each_and_names_stay_text():
    search = two_schedules()
    for picture in (plot.curves, plot.band, plot.recommended):
        first, second = picture(search)
        first.figure.draw_without_rendering()  # As mathematics, the name would not parse.
        assert first.get_ylabel().startswith("$lr_{$ <script>")
        assert second.get_ylabel() == "动量\\n"
        pyplot.close(first.figure)
    ax = plot.progress(search, MARKUP)
    ax.figure.draw_without_rendering()
    assert legend(ax)[-1].startswith("$lr_{$")
    pyplot.close(ax.figure)


def test_a_search_without_a_schedule_has_only_progress(ax):
    search = run(lambda x: x * x, 3, {"x": Float(-1, 1)})
    assert part(plot.progress(search, ax=ax), "best").get_ydata()[-1] == search.best.value
    for picture in (plot.curves, plot.band, plot.recommended):
        with pytest.raises(ValueError, match=r"no schedule to draw, only \['x'\]"):
            picture(search)


def test_mistakes_are_named_and_leave_no_figure(ax):
    search, before = told([bowl(decay(0.1))]), pyplot.get_fignums()
    for picture in PICTURES:
        with pytest.raises(ValueError, match=r"no schedule named 'rl'.*\['lr'\]"):
            picture(search, "rl")
        with pytest.raises(TypeError, match="ax="):
            picture(search, ax)
        with pytest.raises(TypeError, match="one matplotlib Axes"):
            picture(search, ax=ax.figure)
        with pytest.raises(TypeError, match="Cannot draw a list"):
            picture(search.trials)
    with pytest.raises(ValueError, match="One ax holds one schedule"):
        plot.curves(two_schedules(), ax=ax)
    assert pyplot.get_fignums() == before


GUEST = """
import pathlib, sys
sys.modules["matplotlib"] = None
try:
    import bfo_tune.plot
except ImportError as error:
    print(error)
del sys.modules["matplotlib"]

import matplotlib
from matplotlib.figure import Figure
matplotlib.rcParams.update({"backend": "svg", "axes.facecolor": "black"})
before = dict(matplotlib.rcParams)
from bfo_tune import plot
from bfo_tune._report import write_report
for picture in (plot.curves, plot.progress, plot.band):
    picture("search.json", ax=Figure().subplots())
write_report("search.json", pathlib.Path("report.html"))
assert not {"matplotlib.pyplot", "optuna", "ray", "torch"} & set(sys.modules)
plot.curves("search.json")
assert dict(matplotlib.rcParams) == before
"""


def test_it_names_its_extra_and_leaves_matplotlib_as_it_was(tmp_path):
    told([3, 1, 2]).save(tmp_path / "search.json")
    done = subprocess.run(
        [sys.executable, "-c", GUEST], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    assert 'pip install ".[plot]"' in done.stdout
