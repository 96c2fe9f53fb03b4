"""Roles in the command: shown, kept by every change, and given with --role."""

import json
from pathlib import Path

from tests.recipes import ROLES, swept


def stored():
    return json.loads(Path("s.json").read_text())


def test_best_and_status_show_the_roles_and_their_intervals(run):
    (search := swept()).save("s.json")
    found, text = search.summary(), run("best", "s.json").out
    assert all(f"Best {n}: {found._lines()[f'Best {n}']}." in text for n in ("lr", "bs", "wd"))
    assert "use bfo-tune edit with --role wd none" in text
    intervals = json.loads(run("best", "s.json", "--json").out)["summary"]["intervals"]
    assert intervals == {name: list(x) for name, x in found.intervals.items()}
    assert "1024, as a batch size" in run("status", "s.json").out
    roles = json.loads(run("status", "s.json", "--json").out)["roles"]
    assert roles == {"lr": "learning_rate", "bs": "batch_size", "wd": "weight_decay"}


def test_changes_keep_the_roles(run, refused):
    swept().save("s.json")
    run("edit", "s.json", "--choice", "bs", 2048, "--budget", 3)
    run("ask", "s.json")
    assert (stored()["version"], stored()["roles"]) == (4, ROLES)
    assert "cannot have the role" in refused("edit", "s.json", "--choice", "bs", "auto")
    run("edit", "s.json", "--role", "wd", "none")
    assert stored()["roles"] == {**ROLES, "wd": None}


def test_init_takes_roles_and_refuses_bad_ones(run, refused):
    init = "init", "s.json", "--mode", "min", "--float", "rate", 0.001, 1, "log"
    assert "Unknown role 'lr'" in refused(*init, "--role", "rate", "lr")
    assert "--role names 'eta'" in refused(*init, "--role", "eta", "learning_rate")
    assert "as a learning rate" in run(*init, "--role", "rate", "learning_rate").out
