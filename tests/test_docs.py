"""The manual's code runs, its links lead somewhere, and it lists the public names."""

import importlib
import os
import re
import subprocess
import sys
from operator import attrgetter
from pathlib import Path

import pytest

import bfo_tune

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
MODULES = ["", ".ray", ".optuna", ".torch", ".lightning", ".huggingface", ".keras", ".plot"]


def code(page):
    return "\n".join(re.findall(r"^```python\n(.*?)^```", page.read_text(), re.S | re.M))


@pytest.mark.parametrize("page", [p for p in PAGES if code(p)], ids=lambda page: page.name)
def test_code_blocks_run_as_one_script(page, tmp_path):
    (tmp_path / "page.py").write_text(code(page))
    # Tune writes to the home folder unless told otherwise, and would join a Ray of other tests.
    env = {**os.environ, "HOME": str(tmp_path), "RAY_ADDRESS": "local", "MPLBACKEND": "agg"}
    if (settings := Path.home() / "ray_bootstrap_config.yaml").exists():
        (tmp_path / settings.name).write_bytes(settings.read_bytes())
    result = subprocess.run(
        [sys.executable, "page.py"],
        cwd=tmp_path,
        env=env,
        capture_output=True,
        text=True,
        timeout=600,
    )
    assert result.returncode == 0, result.stderr[-3000:]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#\s]*)(?:#([^)]+))?\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]


@pytest.mark.parametrize("module", MODULES)
def test_the_api_page_lists_every_public_name(module, monkeypatch):
    monkeypatch.setenv("KERAS_BACKEND", "torch")
    page = (ROOT / "docs" / "api.md").read_text()
    names = importlib.import_module(f"bfo_tune{module}").__all__
    assert [name for name in names if not re.search(rf"`{name}[`(]", page)] == []


def documented(page):
    """The names that start a piece of code in the first column, or in an adapter's row."""
    owners = [bfo_tune]
    for line in page.splitlines():
        cells = [cell.strip() for cell in line.split("|")[1:-1]]
        if len(cells) < 2:
            continue
        if cells[0].startswith("`bfo_tune."):
            owners, cells[0] = [importlib.import_module(cells[0].strip("`"))], cells[1]
        elif not cells[1]:  # The heading of a class's table.
            owners = [bfo_tune, getattr(bfo_tune, cells[0].strip("`"))]
        for name in re.findall(r"`(?!str\(|curve\()([\w.]+)[^`]*`", cells[0]):
            yield name, owners


def exists(name, owner):
    try:
        attrgetter(name)(owner)
    except AttributeError:
        return name in getattr(owner, "__annotations__", {})
    return True


def wrong_names(page):
    return [n for n, owners in documented(page) if not any(exists(n, x) for x in owners)]


def test_every_name_on_the_api_page_exists(monkeypatch):
    monkeypatch.setenv("KERAS_BACKEND", "torch")
    page = (ROOT / "docs" / "api.md").read_text()
    assert wrong_names(page) == []
    misspelt = page.replace("`BFOSampler`", "`BFOSamplers`").replace("`ask_batch(", "`ask_batches(")
    assert wrong_names(misspelt) == ["ask_batches", "BFOSamplers"]
