import socket
import sqlite3
import traceback
from contextlib import closing

import numpy as np
import optuna
import pytest
from optuna.storages.journal import JournalFileBackend

from bfo_tune import plot
from bfo_tune._report import write_report
from bfo_tune._sources import find
from bfo_tune.optuna import BFOSampler, suggest_length, suggest_schedule, summary
from tests.plot.searches import Page, bowl, part, told


def study_in(storage, trials=4, name="<i>study", sampler=None):
    sampler = sampler or BFOSampler(seed=0)
    study = optuna.create_study(storage=storage, study_name=name, sampler=sampler)
    study.optimize(lambda trial: bowl(suggest_schedule(trial, "lr", 1e-4, 1.0)), trials)
    return study


def files(folder):
    found = (path for path in folder.rglob("*") if path.is_file())
    return {path: (path.read_bytes(), path.stat().st_mtime_ns) for path in found}


@pytest.fixture(scope="module")
def database(tmp_path_factory):
    path = tmp_path_factory.mktemp("storage") / "my study.db"
    return path, study_in(f"sqlite:///{path}")


def test_a_study_is_drawn(ax):
    study = study_in(None, 12)
    best = part(plot.curves(study, ax=ax), "best")
    curve = suggest_schedule(study.best_trial, "lr", 1e-4, 1.0)
    np.testing.assert_allclose(best.get_ydata(), curve(best.get_xdata()))
    assert "order" in [line.get_gid() for line in plot.progress(study, ax=ax).lines]


def test_no_order_change_is_claimed_for_another_sampler(ax):
    study = study_in(None, 12, sampler=optuna.samplers.RandomSampler(0))
    assert "order" not in [line.get_gid() for line in plot.progress(study, ax=ax).lines]


@pytest.mark.parametrize("form", ["{}", "sqlite:///{}", "sqlite:///file:{}?mode=ro&uri=true"])
def test_an_sqlite_storage_is_read_and_left_alone(database, form):
    path, study = database
    before = files(path.parent)
    found = find(form.format(path))
    assert (found.title, found.best().value) == ("<i>study", study.best_value)
    assert files(path.parent) == before


def test_a_write_ahead_database_is_read_at_rest_and_in_use(database, tmp_path):
    path = tmp_path / "study.db"
    path.write_bytes(database[0].read_bytes())
    with closing(sqlite3.connect(path)) as writer:
        writer.execute("PRAGMA journal_mode=WAL")
        writer.execute("UPDATE studies SET study_name = 'renamed'")
        writer.commit()
        assert find(str(path)).title == "renamed"
    before = files(tmp_path)
    assert find(str(path)).title == "renamed" and files(tmp_path) == before


def test_a_journal_with_several_studies(tmp_path):
    path, output = tmp_path / "journal.log", tmp_path / "report.html"
    storage = optuna.storages.JournalStorage(JournalFileBackend(str(path)))
    study_in(storage, 1, "first")
    study = study_in(storage, 2)
    before = files(tmp_path)
    with pytest.raises(ValueError, match=r"2 studies: \['first', '<i>study'\].*--study-name"):
        write_report(str(path), output)
    with pytest.raises(ValueError, match=r"no study named 'third'.*'first'"):
        write_report(str(path), output, study_name="third")
    assert files(tmp_path) == before
    write_report(str(path), output, study_name="<i>study")
    page, names = Page(output.read_text(encoding="utf-8")), {}
    exec(page.code[0], names)
    assert "<i>study" in page.text and bowl(names["params"]["lr"]) == study.best_value
    assert files(tmp_path)[path] == before[path]


def test_what_holds_no_search_is_named_and_left_alone(database, tmp_path):
    with closing(sqlite3.connect(tmp_path / "other.db")) as other:
        other.execute("CREATE TABLE cats (name)")
    (tmp_path / "cut.db").write_bytes(database[0].read_bytes()[:5000])
    (tmp_path / "cut.log").write_text('{"op_code": 0}\n')
    (tmp_path / "notes.txt").write_text("notes")
    (tmp_path / "empty.db").touch()
    before = files(tmp_path)
    for source, message in [
        (f"{tmp_path}/missing.log", "does not exist"),
        (f"sqlite:///{tmp_path}/missing.db", "does not exist"),
        (f"sqlite:///{tmp_path}/empty.db", "is empty"),
        (f"sqlite:///{tmp_path}/other.db", "without Optuna's tables"),
        (f"{tmp_path}/cut.db", "cannot be read"),
        (f"{tmp_path}/cut.log", "damaged Optuna journal"),
        (f"{tmp_path}/notes.txt", "no saved search"),
        ("sqlite://", "names no file"),
        ("", "is empty"),
    ]:
        with pytest.raises((ValueError, OSError), match=message):
            write_report(source, tmp_path / "report.html")
    assert files(tmp_path) == before


@pytest.mark.parametrize("option", [{"study_name": "a"}, {"metric": "loss"}, {"mode": "max"}])
def test_an_option_that_cannot_apply_is_refused(tmp_path, option):
    told([1.0]).save(tmp_path / "search.json")
    with pytest.raises(ValueError, match=f"--{next(iter(option)).replace('_', '-')}"):
        find(str(tmp_path / "search.json"), **option)


@pytest.mark.parametrize(
    "form",
    [
        "postgresql+psycopg2://me:{secret}@127.0.0.1:{port}/db",
        "postgresql+psycopg2://me@127.0.0.1:{port}/db?password={secret}",
        # The driver quotes these two secrets in its own message.
        "postgresql+psycopg2://me:{secret}@127.0.0.1:{port}/db?sslmode={secret}",
        "postgresql+psycopg2://me:{secret}@/db?host={folder}/{secret}",
        "postgresql+psycopg2://me:{secret}/db",
        "postgresql+nodriver://me:{secret}@127.0.0.1:{port}/db",
        "postgresql+pg8000://me:{secret}@127.0.0.1:{port}/db",
        "postgresql:/me:{secret}@127.0.0.1:{port}/db",
        " postgresql://me@127.0.0.1:{port}/db?password={secret}",
    ],
)
def test_no_error_shows_a_password(tmp_path, form):
    secret = "hunter" + "2"
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        url = form.format(secret=secret, port=closed.getsockname()[1], folder=tmp_path)
        with pytest.raises((ValueError, OSError, ImportError)) as caught:
            write_report(url, tmp_path / "report.html")
    assert secret not in "".join(traceback.format_exception(caught.value))


@pytest.mark.parametrize("constant_wins", [False, True])
def test_the_report_agrees_with_the_summary_of_a_conditional_study(constant_wins, tmp_path, ax):
    def objective(trial):
        steps, noise = suggest_length(trial, "steps", 25, 100), 0.01 * np.sin(trial.number)
        if trial.suggest_categorical("kind", ["constant", "curve"]) == "constant":
            luck = -10 if constant_wins and trial.number > 8 else 30
            return trial.suggest_float("rate", 0, 1) + luck + noise
        return bowl(suggest_schedule(trial, "lr", 1e-4, 1.0)) + 10 / steps + noise

    sampler = BFOSampler(seed=0, budget=3, baseline={"kind": "constant", "rate": 0.5}, confirm=2)
    study = optuna.create_study(storage=f"sqlite:///{tmp_path}/s.db", sampler=sampler)
    study.optimize(objective)
    found = summary(study)
    assert (found.verdict, found.spent) == ("worse" if constant_wins else "better", 7)
    write_report(str(tmp_path / "s.db"), tmp_path / "r.html")
    text = " ".join(Page((tmp_path / "r.html").read_text()).text.split())
    lines = found._lines()
    assert all(lines[key] in text for key in ("Recommended", "Gain", "Cost"))
    assert lines["Verdict"].partition(". ")[2] in text and "your baseline: " in text
    if not constant_wins:
        line = part(plot.recommended(study, ax=ax), "recommended")
        np.testing.assert_allclose(line.get_ydata(), found.params["lr"](line.get_xdata()))
