"""The sweep, the report and the advice for plain numbers that have a role."""

import math

import pytest

from bfo_tune import Choice, Float, Int, Length, Search, plot
from bfo_tune._report import advice, figures
from bfo_tune._sources.source import SAVED, Source
from tests.plot.searches import legend, part, report
from tests.recipes import SPACE, swept


@pytest.fixture(scope="module")
def search():
    return swept()


def advised(search):
    found = advice.advise(Source.of(search._history(), origin=SAVED))
    return " ".join(text for pair in found for text in pair)


def test_the_default_sweep_is_that_of_a_plain_rate(search, ax):
    law = plot.sweep(search, ax=ax).figure.axes[-1]
    assert (ax.get_xlabel(), law.get_ylabel()) == ("lr", "Best lr")
    assert len(part(ax, "steps = 100").get_xdata()) == len(search.trials)
    assert list(part(ax, "valley at steps = 100").get_xdata()) == [1e-4, 1e-3, 4e-3, 0.015, 0.06]


def test_the_valley_of_another_role_leaves_out_the_runs_that_test_the_rest(search, ax):
    law, found = plot.sweep(search, "bs", ax=ax).figure.axes[-1], search.summary()
    assert list(part(ax, "valley at steps = 100").get_xdata()) == [16, 64, 256, 1024]
    assert set(part(ax, "others at steps = 100").get_xdata()) == {64}
    assert "worse in other settings" in legend(ax) and "peak" not in " ".join(legend(law))
    cost, value = part(law, "band").get_paths()[0].vertices.T
    assert (value[cost == 1].min(), value[cost == 1].max()) == pytest.approx(found.intervals["bs"])
    assert part(law, "recommended").get_ydata() == [found.params["bs"]]


def test_a_batch_size_is_drawn_without_any_rate(ax):
    search = Search({"batch_size": Int(8, 512), "steps": Length(1, 16)}, seed=0)
    search.optimize(lambda params: math.log(params["batch_size"] / 64) ** 2, 4)
    assert plot.sweep(search, ax=ax).get_xlabel() == "batch_size"


def test_the_report_has_a_picture_and_an_interval_for_each_role(search, tmp_path, monkeypatch):
    monkeypatch.setattr(figures, "_DPI", 20)
    page, lines = report(search, tmp_path), search.summary()._lines()
    for name, image in zip(("lr", "bs", "wd"), page.all("img"), strict=False):
        assert f"against “{name}”" in image["alt"] and lines[f"Best {name}"] in page.text
    assert lines["Roles"] in page.text and "Trials, best first" in page.text


def test_only_a_rate_makes_a_saved_search_one_that_trains():
    assert Search({"lr": SPACE["lr"]})._history().is_training
    assert not Search({"lr": SPACE["lr"]}, roles={"lr": None})._history().is_training
    assert not Search({"batch_size": Int(1, 9), "wd": Float(5, 15)})._history().is_training


def test_divergence_is_blamed_on_a_plain_rate():
    search = Search({"lr": SPACE["lr"]}, seed=0)
    for rate, value in [(0.1, math.nan), (0.03, math.nan), (0.01, math.nan)]:
        search.add({"lr": rate}, value)
    assert "Even a value of “lr” of 0.01 did." in advised(search)
    search.add({"lr": 1e-3}, 1.0)
    assert "No value of “lr” above 0.001 completed." in advised(search)


@pytest.mark.parametrize(
    ("variable", "bound"),
    [(Int(8, 64), "high=64"), (Choice([8, 16, 32, 64]), "the highest option, 64")],
)
def test_a_role_at_an_end_of_its_range_gets_advice(variable, bound):
    search = Search({"lr": SPACE["lr"], "batch_size": variable, "steps": Length(1, 16)}, seed=0)
    search.optimize(lambda params: -math.log(params["lr"] * params["batch_size"] ** 0.5), 12)
    text = advised(search)
    assert f"The recommended value of “batch_size” presses against {bound}." in text
    assert "“lr”" not in text and "value of lr is at the top" in str(search.summary())
