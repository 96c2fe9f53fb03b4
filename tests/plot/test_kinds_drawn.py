"""Pictures of searches with a warm-up, a length, a baseline or several objectives."""

import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure

from bfo_tune import Choice, Curve, Length, Schedule, Search, plot
from tests.plot.searches import budgeted, decay, legend, part, told, trade_off

DENSE = np.linspace(0, 1, 100_001)


def assert_follows(points, curve):
    """Straight lines between the points stay within 0.1% of the peak of the curve."""
    miss = np.interp(DENSE, *np.transpose(points)) - curve(DENSE)
    assert np.abs(miss).max() < 1e-3 * curve(DENSE).max()


def assert_is_rounded(shown, exact):
    """The number that is shown is the exact one to three significant digits."""
    last_digit = 10 ** (np.floor(np.log10(abs(exact))) - 2)
    assert abs(shown - exact) <= last_digit / 2 + 1e-9


@pytest.mark.parametrize(("warmup", "hold"), [(0.01, 0), (0.0003, 0.9), (0, 0.97), (0.4, 0.2)])
def test_corners_are_drawn_exactly(warmup, hold):
    search = Search({"lr": Schedule(0, 1.0, warmup=warmup, hold=hold)})
    curves = [Curve.cosine(peak, warmup=warmup, hold=hold) for peak in (0.001, 0.01, 0.9)]
    for value, curve in enumerate(curves):
        search.add({"lr": curve}, value)
    ax = plot.curves(search, ax=Figure().subplots())
    assert ax.get_yscale() == "log"
    for points, curve in zip(part(ax, "complete").get_segments(), curves[::-1], strict=True):
        assert_follows(points, curve)
        # On a log axis, a line from 0 would be drawn as a jump at the warm-up's end.
        assert not warmup or 0 < points[1, 1] < ax.get_ylim()[0]
    for picture, gid in ((plot.recommended, "recommended"), (plot.band, "best")):
        assert_follows(part(picture(search, ax=Figure().subplots()), gid).get_xydata(), curves[0])


@pytest.mark.parametrize("peak", [0.01, 2e-4])
def test_the_recommendation_is_drawn_over_the_baseline_on_a_linear_axis(ax, confirmed, peak):
    search = confirmed if peak == 0.01 else budgeted(peak, 8)
    assert plot.recommended(search, ax=ax) is ax and ax.get_yscale() == "linear"
    assert_follows(part(ax, "recommended").get_xydata(), search.recommend()["lr"])
    assert_follows(part(ax, "baseline").get_xydata(), Curve.cosine(peak, warmup=0.01))
    assert ("untested" in legend(ax)[0]) == (search is not confirmed)
    assert legend(ax)[1] == "your baseline" and "steps = 1600" in ax.get_xlabel()


def test_a_baseline_that_won_is_drawn_as_the_recommendation(ax):
    mine = Curve.cosine(0.1)
    search = Search({"lr": Schedule(0, 1.0)}, seed=0, budget=3, baseline={"lr": mine}, confirm=2)
    search.optimize(lambda params: float(params["lr"] != mine))
    plot.recommended(search, ax=ax)
    assert legend(ax) == ["recommended: your baseline", "the search's choice"]
    assert_follows(part(ax, "recommended").get_xydata(), mine)
    assert_follows(part(ax, "choice").get_xydata(), search.trials[3].params["lr"])


def test_options_that_are_arrays_can_be_drawn():
    options = [np.zeros(2), np.ones(2)]
    baseline = {"weights": options[0], "lr": decay(0.01)}
    search = Search({"weights": Choice(options), "lr": Schedule(1e-4, 1.0)}, baseline=baseline)
    for k, peak in enumerate([0.01, 0.1, 0.5]):
        search.add({"weights": options[k % 2], "lr": decay(peak)}, -(k % 2))
    assert legend(plot.recommended(search, ax=Figure().subplots()))[1] == "your baseline"


def test_only_the_longest_runs_are_coloured(ax, confirmed):
    plot.curves(confirmed, ax=ax)
    full = [trial.value for trial in confirmed.trials if trial.params["steps"] == 1600]
    lines = part(ax, "complete")
    assert len(lines.get_segments()) == len(full) < len(confirmed.trials)
    assert len(part(ax, "other lengths").get_segments()) == len(confirmed.trials) - len(full)
    ticks = [float(text.get_text()) for text in lines.colorbar.ax.get_yticklabels()]
    assert min(ticks) == pytest.approx(min(full), rel=1e-3)
    assert min(ticks) > min(trial.value for trial in confirmed.trials) + 0.05
    assert "steps = 1600" in lines.colorbar.ax.get_ylabel()


def test_progress_is_against_cost_with_a_best_for_each_length(ax, confirmed):
    plot.progress(confirmed, ax=ax)
    trials = confirmed.trials
    steps, values = np.array([(t.params["steps"], t.value) for t in trials]).T
    spent = np.cumsum(steps / 1600)
    assert len(set(steps)) > 1 and spent[-1] == pytest.approx(confirmed.spent)
    for length in set(steps):
        own = steps == length
        x, y = part(ax, "best" if length == 1600 else f"best at steps = {length:.0f}").get_data()
        np.testing.assert_allclose(x[: own.sum()], spent[own])
        np.testing.assert_allclose(y[: own.sum()], np.minimum.accumulate(values[own]))
    for stage, runs in {"baseline": 1, "confirm choice": 2, "confirm baseline": 2}.items():
        own = [trial.stage == stage for trial in trials]
        assert sum(own) == runs
        np.testing.assert_allclose(part(ax, stage).get_data(), [spent[own], values[own]])


def test_many_lengths_are_all_drawn_but_only_some_are_named(ax):
    search = Search({"lr": Schedule(1e-4, 1.0), "$_{$": Length(1, 20)})
    for length in range(1, 31):
        search.add({"lr": decay(0.01), "$_{$": length}, 1 / length)
    plot.progress(search, ax=ax).figure.draw_without_rendering()
    assert legend(ax)[0] == "best full run: 0.05 (trial 19)" and len(legend(ax)) == 9
    assert part(ax, "$_{$ = 7").get_xydata().tolist() == [[6, 1 / 7]]
    assert ax.get_xlabel() == "Trial"  # Added results cost nothing.


def test_the_band_of_short_runs_surrounds_the_prediction(ax):
    search = budgeted(trials=8)
    plot.band(search, ax=ax)
    assert_follows(part(ax, "recommended").get_xydata(), search.recommend()["lr"])
    assert legend(ax)[0] == "recommended: untested"


@pytest.mark.parametrize("modes", [["min", "min"], ["max", "min"], ["min", "max"]], ids=str)
def test_the_front_of_two_objectives(ax, modes):
    search = trade_off(modes)
    plot.progress(search, ax=ax)
    points = part(ax, "front").get_xydata()
    assert points.tolist() == [list(trial.values) for trial in search.front]
    shares = (ax.transData - ax.transAxes).transform(points)
    assert (shares > 0).all() and (shares < 1).all() and (np.ptp(shares, axis=0) > 0.5).all()
    assert [text.get_text() for text in ax.texts] == ["0", "1", "2"]
    assert legend(ax)[-1] == "not shown: 1 off the scale, 1 diverged"
    assert [("lower" in text) for text in (ax.get_xlabel(), ax.get_ylabel())] == [
        mode == "min" for mode in modes
    ]


@pytest.mark.parametrize("modes", [["min", "max", "min"], ["max", "min", "min", "max"]], ids=str)
def test_the_front_of_more_objectives_is_read_off_its_ticks(ax, modes):
    search = trade_off(modes)
    plot.progress(search, ax=ax)
    lines = np.array(part(ax, "front").get_segments())
    for k, x in enumerate(lines[0, :, 0]):
        places = lines[:, k, 1]
        values = [trial.values[k] for trial in search.front]
        scale = np.polynomial.Polynomial.fit(places, values, 1)
        np.testing.assert_allclose(scale(places), values)
        ticks = [text for text in ax.texts if text.xy[0] == x and not text.get_gid()]
        assert len(ticks) >= 2
        for tick in ticks:
            assert_is_rounded(float(tick.get_text()), scale(tick.xy[1]))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("width", [2, 3])
@pytest.mark.parametrize("values", [[], [0.0], [7.0, 7.0], [1.7e308, -1.7e308], [1e-300, 1, 1e300]])
def test_odd_fronts_are_drawn_without_a_warning(width, values):
    search = told([[x, -x, x][:width] for x in values], ["min"] * width)
    plot.progress(search, ax=Figure().subplots()).figure.draw_without_rendering()


def test_with_several_objectives_curves_colours_the_front_and_the_rest_say_why_not(ax):
    search, before = trade_off(["min", "max"]), pyplot.get_fignums()
    plot.curves(search, ax=ax)
    assert legend(ax) == ["on the front (3)", "off the front (2)", "diverged (1)"]
    peaks = sorted(line[0, 1] for line in part(ax, "complete").get_segments())
    assert peaks == [trial.params["lr"](0.0) for trial in search.front]
    for picture in (plot.recommended, plot.band):
        with pytest.raises(ValueError, match="needs a single objective"):
            picture(search)
    assert pyplot.get_fignums() == before
