"""The report of searches with a warm-up, a length, a baseline, several objectives or no rate."""

import re

import numpy as np
import pytest

from bfo_tune import Curve, Float, Schedule, Search
from bfo_tune._report import figures, table
from bfo_tune._report.table import shown
from bfo_tune._sources.source import Source
from bfo_tune.cli._sheets import columns
from tests.plot.searches import Page, budgeted, process, report, told, trade_off


@pytest.fixture(autouse=True)
def small_pictures(monkeypatch):
    monkeypatch.setattr(figures, "_DPI", 20)


def defined(code):
    exec(code, names := {})
    return names


def test_the_page_leads_with_the_summary_and_keeps_lengths_apart(confirmed, tmp_path):
    page, summary = report(confirmed, tmp_path), confirmed.summary()
    text = page.text[page.text.index("Recommendation") :]
    order = [
        f"Expected result{summary.value:.4g}",
        f"95% interval {summary.interval[0]:+.3g}",
        f"Verdict{summary.verdict}",
        f"Cost{round(confirmed.spent - 4, 2):g} full runs for the search, and 4 more",
        "BernsteinLR",
        f"in trial {confirmed.best.id}, at steps = 1600. That is optimistic",
    ]
    places = [text.index(part) for part in order]
    assert places == sorted(places) and "The baseline" in page.all("img")[0]["alt"]
    names = defined(page.code[0])
    assert names["params"] == summary.params
    np.testing.assert_array_equal(names["values"], summary.params["lr"].steps(1600))
    rows = [row for row in page.rows if row]
    expected = sorted(confirmed.trials, key=lambda trial: (-trial.params["steps"], trial.value))
    assert [int(row[0]) for row in rows] == [trial.id for trial in expected]
    stages = [row[3] for row in rows]
    assert stages.count("confirming the choice") == stages.count("confirming the baseline") == 2


def test_a_prediction_is_called_untested(tmp_path):
    search = budgeted(trials=4)
    page = report(search, tmp_path)
    assert "untested prediction" in page.text and "not the result of a full run" in page.text
    assert defined(page.code[0])["params"] == search.recommend() and "trial -1" not in page.text


def test_a_lucky_value_is_not_what_the_page_recommends(tmp_path):
    search = told([0.2, 2, 2, 1, 1, 1], peaks=[0.1] * 3 + [0.01] * 3)
    page = report(search, tmp_path)
    first, _, lucky, _ = page.code
    assert defined(first)["params"] == search.trials[3].params
    assert defined(lucky)["params"] == search.best.params
    assert [row[:2] for row in page.rows[:2]] == [["0", "best"], ["3", "recommended"]]


def test_the_table_gives_a_short_warm_up_its_peak_and_corners():
    search = Search({"lr": Schedule(0, 1.0, warmup=0.01, hold=0.5)})
    search.add({"lr": Curve([0.5, 0.0, 0.0, 0.0], warmup=0.01, hold=0.5)}, 1.0)
    page = Page("".join(table.trials(Source.of(search._history()))))
    assert "shapewarm-upholdpeakend" in page.text and page.rows[0][-4:] == ["1%", "50%", "0.5", "0"]
    points = page.all("polyline")[0]["points"].split()
    assert points[:2] == ["0.0,20.0", "0.7,0.0"] and "36.7,0.0" in points


@pytest.mark.parametrize("modes", [["max", "min"], ["min"] * 4], ids=str)
def test_the_front_is_drawn_and_listed(modes, tmp_path):
    search = trade_off(modes)
    page = report(search, tmp_path)
    assert "Pareto front" in page.all("img")[0]["alt"] and "Recommended" not in page.text
    assert [row[1] for row in page.rows] == ["front"] * 3 + ["complete"] * 2 + ["diverged"]
    for row, code, trial in zip(page.rows, page.code[::2], search.front, strict=False):
        assert tuple(map(float, row[2 : 2 + len(modes)])) == trial.values
        assert defined(code)["params"] == trial.params
    listed = Page(table.front(Source.of(search._history()))).rows
    assert [row[0] for row in listed] == ["0", "1", "2"] and len(page.code) == 6


def test_a_process_gets_runs_scores_and_set_points(tmp_path):
    page = report(process(), tmp_path)
    text = page.text[page.text.index("Saved search") :]
    assert "5 runs (4 scored, 1 ruined) · higher scores are better" in text
    assert "Set-points of flowat 0%12at 10%20.8" in text and "at 100%100" in text
    assert "presses against high=100" in text and "bfo-tune edit" in text
    text += " ".join(image["alt"] for image in page.all("img"))
    assert not re.search("(?i)torch|trial|diverged|train|confirm=", text)


@pytest.mark.parametrize(
    "schedule",
    [
        Schedule(10, 99, "free", log=False, step=2.5, warmup=0.25),
        Schedule(1000.1, 1001, "free", log=False, step=0.05),
        Schedule(-0.3, 0.3, "free", log=False, step=0.1),
    ],
)
def test_set_points_are_those_of_the_sheet(schedule):
    search = Search({"flow": schedule}, seed=0)
    for trial in search.ask_batch(8):
        page = Page(table.settings(Source.of(search._history()), {"Run": trial.params}))
        sheet = columns.texts(columns.columns(search.space, 11), trial)
        assert [row[0] for row in page.rows if row] == sheet


def test_a_narrow_range_keeps_its_digits():
    assert shown(Float(1000, 1001), 1000.12345) == "1000.123"
    assert shown(Float(0, 1001), 1000.12345) == "1000"


def test_a_pinned_schedule_with_a_step_gets_its_advice(tmp_path):
    assert "presses against high=100" in report(process(start=10, step=7), tmp_path).text


def test_the_pytorch_line_takes_the_learning_rate(tmp_path):
    search = Search({"momentum": Schedule(0.5, 1, "free", log=False), "lr": Schedule(0, 1)})
    search.add({"momentum": Curve([0.9]), "lr": Curve([0.1, 0])}, 1.0)
    assert "BernsteinLR(optimizer, params['lr']" in report(search, tmp_path).code[0]


def test_a_linear_schedule_from_a_tuner_is_no_process():
    assert not Source.of(process()._history(), origin="Optuna study").is_process
