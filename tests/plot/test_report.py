import base64
import io
import math
import os
import shutil
import subprocess
import sys

import numpy as np
import pytest
from matplotlib.image import imread

from bfo_tune import Curve, Float, Trial
from bfo_tune._report import reuse as _reuse
from bfo_tune._report import table as _table
from bfo_tune._report import write_report
from bfo_tune._sources.source import Source
from tests.plot.searches import MARKUP, Page, every_state, report, run, told, two_schedules

FLAGS = (
    "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync"
)


@pytest.fixture(scope="module")
def marked_up(tmp_path_factory):
    search, folder = two_schedules(), tmp_path_factory.mktemp("report")
    return search, report(search, folder, "a&amp;b.json"), folder / "report.html"


def test_the_page_stands_alone_and_names_stay_text(marked_up):
    _, page, _ = marked_up
    assert not {"script", "link", "iframe", "a", "b"} & {tag for tag, _ in page.elements}
    assert not {"href", "onerror"} & {key for _, found in page.elements for key in found}
    assert "url(" not in page.text and "@import" not in page.text
    for text in (MARKUP, "a&amp;b.json", "<b>opt", "</td><img src=x onerror=alert(1)>"):
        assert text in page.text
    images = page.all("img")
    assert len(images) == 7 and MARKUP in images[0]["alt"]
    for image in images:
        kind, data = image["src"].split(",")
        assert kind == "data:image/png;base64" and image["alt"]
        assert imread(io.BytesIO(base64.b64decode(data))).std() > 0.05


def test_the_code_gives_the_recommendation_back(marked_up):
    search, page, _ = marked_up
    names = {}
    exec(page.code[0], names)
    assert names["params"] == search.recommend()
    script = f"{page.code[1]}\nprint(*(schedule_at(step, 7) for step in range(7)))"
    # Without site-packages, neither bfo-tune nor numpy can be imported.
    printed = subprocess.check_output([sys.executable, "-I", "-S", "-"], input=script.encode())
    expected = search.recommend()["动量\n"].steps(7)
    np.testing.assert_allclose([float(x) for x in printed.split()], expected)


def test_the_code_runs_whatever_the_names_and_options():
    curves = {name: Curve([k + 1.0]) for k, name in enumerate(["a/b", "a.b", "1", "def", ""])}
    plain = {"x": (1,), "y": {"k": [None, math.inf, ()]}, "z": Curve([9.0])}
    trial, names = Trial(0, {**curves, **plain, "f": len}), {}
    exec(_reuse.with_library(trial), names)
    assert names["params"] == {**curves, **plain, "f": repr(len)}
    exec(_reuse.without_library(trial), names := {})
    assert [f(0, 1) for name, f in names.items() if "_at" in name] == [1, 2, 3, 4, 5, 9]


def test_the_table_has_every_trial_with_the_best_first(tmp_path):
    rows = [" ".join(row[:3]).strip() for row in report(every_state(), tmp_path).rows]
    assert rows == [
        "2 best 0.3",
        "3 complete 0.4",
        "1 complete 0.5",
        "0 complete 0.9",
        "4 complete 1e+09",
        "5 diverged nan",
        "6 stopped",
        "7 failed",
        "9 pending",
        "8 cancelled",
    ]


def test_a_cut_table_says_so(monkeypatch):
    monkeypatch.setattr(_table, "MOST_ROWS", 2)
    page = Page("".join(_table.trials(Source.of(told([3, 1, 2])._history()))))
    assert [row[0] for row in page.rows] == ["1", "2"] and "The first 2 of 3." in page.text


@pytest.mark.parametrize("values", [[], [math.nan] * 4], ids=["empty", "diverged"])
def test_a_search_without_a_result_gets_a_page_without_code(tmp_path, values):
    page = report(told(values), tmp_path)
    assert "none yet" in page.text and not page.code and len(page.rows) == len(values)
    assert ("Advice" in page.text) == ("Most trials diverged" in page.text) == bool(values)


def test_a_search_without_a_schedule_gets_a_page(tmp_path):
    search = run(lambda x: x * x, 4, {"x": Float(-1, 1)})
    page, names = report(search, tmp_path), {}
    exec(page.code[0], names)
    assert names["params"] == search.recommend() and len(page.all("img")) == 1


def test_the_report_replaces_nothing_but_a_page(tmp_path):
    source, other = tmp_path / "search.html", tmp_path / "other.json"
    told([1.0]).save(source)
    other.write_text("kept")
    (tmp_path / "link.html").symlink_to(source)
    (tmp_path / "other.html").symlink_to(other)
    (tmp_path / "folder.html").mkdir()
    before = source.read_bytes()
    for name in ("search.html", "link.html"):
        with pytest.raises(ValueError, match="would replace its source"):
            write_report(str(source), tmp_path / name)
    with pytest.raises(ValueError, match="would replace its source"):
        write_report(f"sqlite:///{source}", source)
    for name in ("other.json", "other.html", "folder.html"):
        with pytest.raises(ValueError, match="is kept"):
            write_report(str(source), tmp_path / name)
    with pytest.raises(OSError, match="no folder"):
        write_report(str(source), tmp_path / "missing" / "report.html")
    assert source.read_bytes() == before and other.read_text() == "kept"


def test_chromium_shows_the_page(marked_up, tmp_path):
    names = "chromium", "chromium-browser", "google-chrome"
    browser = next(filter(None, map(shutil.which, names)), None)
    if browser is None:
        pytest.skip("Chromium is not on PATH")
    _, written, path = marked_up
    flags = [*FLAGS.split(), "--dump-dom", "--enable-logging=stderr", "--window-size=1280,3000"]
    flags += ["--host-resolver-rules=MAP * ~NOTFOUND", f"--user-data-dir={tmp_path / 'profile'}"]
    # If Chromium takes the network for slow, its own pages say so on the console.
    flags.append("--force-effective-connection-type=4G")
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        flags.append("--no-sandbox")  # Chromium does not start as root otherwise.
    command = [browser, *flags, f"--screenshot={tmp_path / 'page.png'}", path.as_uri()]
    done = subprocess.run(command, capture_output=True, encoding="utf-8", timeout=300, check=True)
    assert ":CONSOLE" not in done.stderr  # Where a blocked script or request would be reported.
    shown = Page(done.stdout)
    assert shown.elements == written.elements and shown.code == written.code
    red, green, blue = imread(tmp_path / "page.png")[..., :3].transpose(2, 0, 1)
    assert ((green > red + 0.15) & (green > blue + 0.1)).sum() > 500  # Only curves are green.
