"""Searches to draw, and a reader for the page."""

import math
from html.parser import HTMLParser

import numpy as np

from bfo_tune import Choice, Curve, Float, Length, Schedule, Search
from bfo_tune._report import write_report

T = np.linspace(0, 1, 50)
MARKUP = "$lr_{$ <script>alert(1)</script> \"'&amp;"
SIZES = {128: 3e6, 256: 12e6, 512: 50e6, 1024: 200e6}


def decay(peak, end=1e-4):
    return Curve(np.linspace(peak, end, 6))


def bowl(curve):
    """Lowest for a quadratic decay from 0.09."""
    y = curve(T)
    rate_miss, shape = np.log(y.mean() / 0.03) ** 2, np.mean((y / y.mean() - 3 * (1 - T) ** 2) ** 2)
    return float(0.2 + 0.05 * (rate_miss + shape))


def scaling(lr, width=1024, steps=1600):
    """Dearer runs do better, and want a lower peak. Four times the best peak diverges."""
    cost = SIZES[width] / SIZES[1024] * steps / 1600
    miss = math.log(lr.peak / (1e-3 * cost**-0.3))
    return math.nan if miss > math.log(4) else 2 + 0.5 * cost**-0.15 + 0.03 * miss**2


def run(objective, trials, space=None, seed=0):
    search = Search(space or {"lr": Schedule(1e-4, 1.0)}, seed=seed)
    for _ in range(trials):
        trial = search.ask()
        search.tell(trial.id, objective(**trial.params))
    return search


def told(values, mode="min", peaks=None):
    """Linear decays, by default over four decades, with these results."""
    search = Search({"lr": Schedule(1e-4, 1.0)}, mode, seed=0)
    peaks = np.geomspace(2e-4, 0.9, len(values)) if peaks is None else peaks
    for peak, value in zip(peaks, values, strict=True):
        search.add({"lr": decay(peak)}, value)
    return search


def every_state():
    search = told([0.9, 0.5, 0.3, 0.4, 1e9, math.nan])
    stopped, failed, cancelled, _ = (search.ask({"lr": decay(0.01 * k)}).id for k in (1, 2, 3, 4))
    search.report(stopped, 1, 0.8)
    search.stop(stopped)
    search.fail(failed)
    search.cancel(cancelled)
    return search


def two_schedules():
    """Its names and options look like mathematics and markup."""
    options = ["</td><img src=x onerror=alert(1)>", "'''\n\ud800\0"]
    space = {
        MARKUP: Schedule(1e-4, 1.0),
        "动量\n": Schedule(0.5, 1.0, "free", log=False),
        "<b>opt": Choice(options),
        "wd": Float(1e-6, 1e-2, log=True),
    }
    search, rng = Search(space, "max", seed=0), np.random.default_rng(0)
    for k, peak in enumerate(np.geomspace(1e-3, 0.5, 12)):
        values = decay(peak), Curve(rng.uniform(0.6, 0.9, 6)), options[k % 2], 1e-4
        search.add(dict(zip(space, values, strict=True)), -bowl(values[0]))
    return search


def budgeted(baseline_peak=0.01, trials=None):
    """Short runs give lower values here, so whatever ranked across lengths would prefer them."""
    space = {"lr": Schedule(0, 1.0, warmup=0.01), "steps": Length(100, 1600)}
    baseline = {"lr": Curve.cosine(baseline_peak, warmup=0.01)}
    search = Search(space, seed=0, budget=3, baseline=baseline, confirm=2)
    rng = np.random.default_rng(0)
    search.optimize(lambda p: bowl(p["lr"]) + p["steps"] / 16000 + rng.normal(0, 0.002), trials)
    return search


def trade_off(modes):
    """Trials 0 to 2 are the front. Trial 3 is dominated, 4 is far behind and 5 diverged."""
    losses = np.array([[1, 6, 2, 5], [2, 5, 3, 4], [3, 4, 1, 6], [4, 7, 4, 7], [1e9] * 4])
    values = losses[:, : len(modes)] * [1 if mode == "min" else -1 for mode in modes]
    return told([*values.tolist(), math.nan], modes)


def process(**schedule):
    """A laboratory's search, with one ruined run."""
    space = {"flow": Schedule(10, 100, "increasing", log=False, **schedule), "heat": Float(15, 40)}
    search = Search(space, "max", seed=0)
    for end, score in [(50, 4), (100, 9), (30, 2), (70, 6), (20, math.nan)]:
        search.add({"flow": Curve([12, end]), "heat": 20.5}, score)
    return search


def legend(ax):
    return [text.get_text().replace("\n", " ") for text in ax.get_legend().get_texts()]


def report(search, folder, name="search.json"):
    search.save(folder / name)
    write_report(str(folder / name), folder / "report.html")
    return Page((folder / "report.html").read_text(encoding="utf-8"))


def part(ax, gid):
    (artist,) = ax.findobj(lambda artist: artist.get_gid() == gid)
    return artist


class Page(HTMLParser):
    """A page's elements as (name, attributes), its text, its code blocks and its table's rows."""

    def __init__(self, html):
        super().__init__()
        self.elements, self.text, self.code, self.rows, self._into = [], "", [], [], None
        self.feed(html)

    def handle_starttag(self, tag, attrs):
        self.elements.append((tag, dict(attrs)))
        if tag == "tr":
            self.rows.append([])
        elif tag in ("td", "code"):
            self._into = self.code if tag == "code" else self.rows[-1]
            self._into.append("")

    def handle_endtag(self, tag):
        if tag in ("td", "code"):
            self._into = None
        elif tag == "thead":
            self.rows.clear()

    def handle_data(self, data):
        self.text += data
        if self._into is not None:
            self._into[-1] += data

    def all(self, name):
        return [attributes for tag, attributes in self.elements if tag == name]
