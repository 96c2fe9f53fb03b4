"""The sweep, and every picture and the report of searches with a size or without a full run."""

import math

import numpy as np
import optuna
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure

from bfo_tune import Curve, Float, Length, Schedule, Search, Size, engine, plot
from bfo_tune._report import figures, write_report
from bfo_tune._sources.source import Source
from bfo_tune._trials import Reason
from bfo_tune.optuna import BFOSampler, suggest_length, suggest_schedule, suggest_size, summary
from tests.plot.searches import SIZES, Page, legend, part, report, scaling, told

PICTURES = plot.curves, plot.progress, plot.band, plot.recommended, plot.sweep
RATE = Schedule(0, 0.1, "cosine")
PEAKS = np.geomspace(3e-5, 0.08, 6)


@pytest.fixture(autouse=True)
def small_pictures(monkeypatch):
    monkeypatch.setattr(figures, "_DPI", 20)


@pytest.fixture(scope="module")
def predicted():
    space = {"lr": RATE, "width": Size(SIZES), "steps": Length(100, 1600)}
    search = Search(space, seed=0, budget=0.25)
    search.optimize(lambda params: scaling(**params))
    return search


def by_hand(rows, mode="min", name="steps"):
    search = Search({"lr": RATE, name: Length(100, 1600)}, mode, seed=0)
    for steps, peak, value in rows:
        search.add({"lr": Curve.cosine(peak), name: steps}, value)
    return search


def test_the_numbers_drawn_are_the_trials_and_the_summarys(predicted, ax):
    assert plot.sweep(predicted, ax=ax) is ax
    law, found = ax.figure.axes[-1], predicted.summary()
    drawn = [
        p for line in ax.lines if line.get_gid().startswith("width") for p in line.get_xydata()
    ]
    complete = [(t.params["lr"].peak, t.value) for t in predicted.trials if t.state == "complete"]
    assert sorted(map(tuple, drawn)) == sorted(complete)
    assert part(law, "recommended").get_xydata().tolist() == [[1, found.params["lr"].peak]]
    assert part(ax, "recommended").get_xdata()[0] == found.params["lr"].peak
    cost, peak = part(law, "band").get_paths()[0].vertices.T
    assert (peak[cost == 1].min(), peak[cost == 1].max()) == pytest.approx(found.peak_interval)
    rungs = engine.sweep(predicted._history()).rungs
    marks = [tuple(line.get_xydata()[0]) for line in law.lines if line.get_gid() == "rung"]
    assert marks == [(rung.cost, rung.best_peak) for rung in rungs] and len(rungs) > 2
    assert legend(ax)[0] == "width = 128, steps = 100" and "untested" in legend(law)[-1]


@pytest.mark.parametrize(("mode", "sign"), [("min", 1), ("max", -1)])
def test_a_valley_follows_its_floor_and_sets_failures_aside(ax, mode, sign):
    short = [(1e-4, 3.6), (3e-4, 3.0), (1e-3, 2.3), (2e-3, 2.0), (3e-3, 2.05), (4e-3, 1.9)]
    short += [(8e-3, 2.1), (0.02, 1e9)]
    rows = [(100, peak, sign * loss) for peak, loss in short]
    rows += [(100, 0.09, math.nan), (400, 0.05, math.nan)]
    plot.sweep(by_hand(rows, mode), ax=ax).figure.draw_without_rendering()
    floor = part(ax, "valley at steps = 100").get_xdata()
    assert floor == pytest.approx([1e-4, 3e-4, 1e-3, 2e-3, 4e-3, 8e-3, 0.02])
    assert np.abs(ax.get_ylim()).max() < 4 and ax.get_xlim()[1] > 0.09
    assert part(ax, "off the scale at steps = 100").get_xdata() == pytest.approx([0.02])
    assert part(ax, "diverged at steps = 400").get_xdata() == pytest.approx([0.05])
    crosses = part(ax.figure.axes[-1], "diverged").get_xydata()
    np.testing.assert_allclose(crosses, [[1 / 16, 0.09], [1 / 4, 0.05]])


@pytest.mark.parametrize("layout", [None, "constrained"])
@pytest.mark.parametrize("in_grid", [True, False])
def test_both_panels_stay_in_the_room_of_the_axes_given(layout, in_grid):
    figure = Figure((12, 8), layout=layout)
    other, ax = figure.subplots(2)
    if not in_grid:
        ax.remove()
        ax = figure.add_axes((0.1, 0.1, 0.8, 0.3))
    plot.sweep(by_hand([(100, 0.01, 1.0)]), ax=ax).figure.draw_without_rendering()
    first, second = ax.get_position(), figure.axes[-1].get_position()
    assert first.x1 < second.x0 and max(first.y1, second.y1) < other.get_position().y0


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "rows",
    [
        [(1600, 0.01, 0.0)],
        [(100, 0.0, 2.0), (100, 0.01, 1.0)],
        [(100, 0.0, 2.0)],
        [(100, 0.01, 1e300), (400, 0.01, 1e-300), (3200, 0.2, -1.0)],
        [(steps, 0.01, 1 / steps) for steps in range(100, 1600, 50)],
    ],
    ids=["one full run", "a peak of 0", "only a peak of 0", "extremes", "many lengths"],
)
def test_odd_sweeps_are_drawn_without_a_warning(ax, rows):
    plot.sweep(by_hand(rows, name="$_{$"), ax=ax).figure.draw_without_rendering()
    assert len(legend(ax)) <= 10 and legend(ax)[0] == "$_{$ = " + str(rows[0][0])


def test_a_search_without_a_sweep_is_told_why(ax):
    before, steps = pyplot.get_fignums(), Length(1, 16)
    with pytest.raises(ValueError, match=r"a Length or a Size.*neither"):
        plot.sweep(told([1.0]))
    for other in (Float(0, 1), Schedule(0, 1, log=False)):
        with pytest.raises(ValueError, match="log=True"):
            plot.sweep(Search({"x": other, "steps": steps}))
    search = Search({"lr": RATE, "wd": RATE, "steps": steps}, roles={"wd": None})
    search.add({"lr": Curve.cosine(0.01), "wd": Curve.cosine(0.01), "steps": 1}, 1.0)
    with pytest.raises(ValueError, match=r"role named 'wd'.*\['lr'\]"):
        plot.sweep(search, "wd")
    with pytest.raises(ValueError, match="no parameter with a role named 'rl'"):
        plot.sweep(search, "rl")
    assert pyplot.get_fignums() == before
    plot.sweep(by_hand([(100, 0.01, math.nan)]), ax=ax)
    assert ax.texts[0].get_text() == "No trial has a usable result yet"


@pytest.mark.filterwarnings("error")
def test_every_picture_shows_a_search_without_a_full_run(predicted):
    axes = {picture: picture(predicted, ax=Figure().subplots()) for picture in PICTURES}
    for ax in axes.values():
        ax.figure.draw_without_rendering()
    assert "width = 1024, steps = 1600" in axes[plot.recommended].get_xlabel()
    assert legend(axes[plot.recommended]) == ["recommended (untested prediction)"]
    assert legend(axes[plot.curves])[0].startswith("best at width = ")
    assert predicted.spent < axes[plot.progress].get_xlim()[1] < 1.5 * predicted.spent


def test_the_report_of_a_prediction_leads_with_its_interval_and_sweep(predicted, tmp_path):
    page, lines = report(predicted, tmp_path), predicted.summary()._lines()
    assert lines["Best peak"] in page.text and "against the peak" in page.all("img")[1]["alt"]
    assert page.text.index("against the peak") < page.text.index("BernsteinLR")
    assert f"width: {Size(SIZES)}" in page.text and "less than the noise" not in page.text
    exec(page.code[0], names := {})
    assert names["params"] == predicted.recommend()


def test_sizes_with_names_are_ordered_by_cost(tmp_path):
    search = Search({"lr": Schedule(0, 0.1, "linear"), "model": Size({"b": 1, "<a>": 4, "c": 16})})
    for model in ("<a>", "b", "c"):
        search.add({"lr": Curve.linear(0.01), "model": model}, 1.0)
    page = report(search, tmp_path)
    assert [row[-1] for row in page.rows if row] == ["c", "<a>", "b"]
    assert "model = <a>: 25% of a full run" in page.text and "within each size" in page.text


def test_a_study_with_a_size_is_drawn_and_reported(tmp_path, ax):
    def objective(trial):
        lr = suggest_schedule(trial, "lr", 0, 0.1, "cosine")
        width = suggest_size(trial, "width", SIZES)
        return scaling(lr, width, suggest_length(trial, "steps", 100, 1600))

    storage = optuna.storages.journal.JournalFileBackend(str(tmp_path / "study.log"))
    sampler = BFOSampler(seed=0, budget=0.1)
    study = optuna.create_study(storage=optuna.storages.JournalStorage(storage), sampler=sampler)
    study.optimize(objective)
    found, law = summary(study), plot.sweep(study, ax=ax).figure.axes[-1]
    assert part(law, "recommended").get_ydata()[0] == found.params["lr"].peak
    for picture in PICTURES:
        picture(study, ax=Figure().subplots())
    write_report(str(tmp_path / "study.log"), tmp_path / "report.html")
    page = Page((tmp_path / "report.html").read_text(encoding="utf-8"))
    assert all(found._lines()[key] in page.text for key in ("Recommended", "Best peak", "Cost"))


@pytest.mark.parametrize("constant", [9.0, 0.0])
def test_a_studys_sweep_leaves_out_the_trials_without_the_schedule(constant, ax):
    def objective(trial):
        steps = suggest_length(trial, "steps", 100, 1600)
        if trial.suggest_categorical("kind", ["constant", "curve"]) == "constant":
            return constant
        return scaling(suggest_schedule(trial, "lr", 0, 0.002, "cosine"), steps=steps)

    study = optuna.create_study(sampler=optuna.samplers.RandomSampler(0))
    study.optimize(objective, n_trials=8)
    if constant:
        plot.sweep(study, ax=ax)
        values = [trial.value for trial in study.trials if trial.params["kind"] == "curve"]
        assert sorted(part(ax, "steps = 1600").get_ydata()) == sorted(values) and len(values) < 8
        assert ax.figure.axes[-1].get_xlim()[1] < 2
    else:
        assert Source.of_study(study).swept == []


@pytest.mark.parametrize(
    ("short", "best", "reasons"),
    [
        (9.0, 0.1, {Reason.PEAK_AT_TOP}),
        (0.9, 0.01, {Reason.SHORTER_RUN_WON}),
        (0.9, 0.1, {Reason.SHORTER_RUN_WON, Reason.PEAK_AT_TOP}),
    ],
)
def test_every_warning_of_the_summary_leads_the_report(tmp_path, short, best, reasons):
    runs = [(n, p, x) for n, x in [(400, short), (1600, 1.0)] for p in (3e-3, 0.01, 0.03, 0.1)]
    search = by_hand([(n, peak, x + 0.01 * math.log(peak / best) ** 2) for n, peak, x in runs])
    assert reasons <= set(engine.result(search._history()).reasons)
    page, warning = report(search, tmp_path), search.summary()._lines()["Warning"]
    assert {"class": "warning"} in page.all("p")
    assert any("'steps': 400" in code for code in page.code) == (short < 1)
    assert page.text.count(warning) == 1 and page.text.index(warning) < page.text.index("Verdict")


def gids(ax):
    return [artist.get_gid() for artist in ax.get_children() if artist.get_gid()]


def test_a_search_that_showed_nothing_gets_no_valley_and_no_band(ax, tmp_path):
    search = by_hand([(steps, peak, 1.0) for steps in (100, 400) for peak in PEAKS])
    law = plot.sweep(search, ax=ax).figure.axes[-1]
    assert gids(ax) == ["steps = 100", "steps = 400", "recommended"]
    assert gids(law) == ["blind", "recommended"] and len(part(law, "blind").get_xdata()) == 12
    assert legend(law)[0] == "The runs have not placed the best peak"
    text = report(search, tmp_path).text
    assert "It has no band" in text and "90% interval" not in text


def test_the_band_of_a_late_learner_starts_where_it_learns(ax):
    late = [(800, peak, 0.5 + 0.01 * math.log(peak / 2e-3) ** 2) for peak in PEAKS]
    search = by_hand([*((100, peak, 1.0) for peak in PEAKS), *late])
    law = plot.sweep(search, ax=ax).figure.axes[-1]
    assert [gid for gid in gids(ax) if "valley" in gid] == ["valley at steps = 800"]
    assert part(law, "rung").get_xdata() == [0.5]
    assert set(part(law, "blind").get_xdata()) == {1 / 16} and law.get_xlim()[0] < 1 / 16
    assert part(law, "band").get_paths()[0].vertices[:, 0].min() == 0.5
