import csv
import io
import json
import re
from pathlib import Path

import pytest

from bfo_tune import Choice, Curve, Float, Int, Schedule, Search

SHEET = """\
trial,flow at 0%,flow at 50%,flow at 100%,T (°C),solvent,score
0,10,55,100,22.7,éthanol,
1,12.34,39.96,87.49,-6.24,water,
2,68.58,74.96,91.25,36.1,éthanol,
3,31.2,59.26,85.82,3.24,water,
"""
FORMULAS = ["=1+1", "+A1", "-A1", "@SUM(1)", "\t=2", "\r=3", " =4", "a;=5", "b,=6", '"=7', "-1+1"]


def test_pending_reprints_the_sheet_and_changes_nothing(run, fibre):
    before = Path(fibre).read_bytes()
    assert run("ask", fibre, "--pending", "--points", 3).out == SHEET
    assert Path(fibre).read_bytes() == before


def test_a_new_batch_reminds_of_unscored_runs(run, fibre, scores):
    result = run("ask", fibre, "--batch", 2)
    assert [row["trial"] for row in result.rows] == ["4", "5"]
    assert "trials 0-3" in result.err
    assert scores(fibre) == ["pending"] * 6


def test_a_written_sheet_opens_in_excel_and_is_never_overwritten(run, refused, fibre):
    run("ask", fibre, "--pending", "--points", 3, "-o", "a.csv")
    assert Path("a.csv").read_bytes() == SHEET.encode("utf-8-sig")
    assert "exists already" in refused("ask", fibre, "-o", "a.csv")
    assert "exists already" in refused("ask", fibre, "-o", fibre)
    assert "No such file" in refused("ask", fibre, "-o", "missing/a.csv")
    assert "no file other.json" in refused("ask", "other.json", "-o", "b.csv")


def test_a_sheet_of_plain_letters_has_no_byte_order_mark(run):
    Search({"x": Float(0, 1)}).save("s.json")
    run("ask", "s.json", "-o", "a.csv")
    assert Path("a.csv").read_bytes().startswith(b"trial,x,score\n")


def test_decimal_commas(run, fibre):
    sheet = run("ask", fibre, "--pending", "--points", 3, "--decimal-comma").out
    assert sheet == SHEET.replace(",", ";").replace(".", ",")


@pytest.mark.parametrize(
    ("variable", "value", "printed"),
    [
        (Float(0, 1), 0.123456, ["0.123"]),
        (Float(1000, 1001), 1000.123456, ["1000.123"]),
        (Float(0, 50000), 12345.678, ["12346"]),
        (Float(-1, 1), -1e-7, ["0"]),
        (Float(1e-8, 1, log=True), 1.23456e-7, ["1.235e-07"]),
        (Float(0.12345, 9), 0.12345, ["0.12345"]),
        (Float(0, 100, step=0.125), 0.375, ["0.375"]),
        (Int(0, 10**6), 123456, ["123456"]),
        (Schedule(0, 90, log=False, end=0.125), Curve([80.123456, 0.125]), ["80.123", "0.125"]),
    ],
)
def test_precision_suits_the_variable(run, variable, value, printed):
    search = Search({"x": variable})
    search.ask({"x": value})
    search.save("s.json")
    (row,) = run("ask", "s.json", "--pending", "--points", 2).rows
    assert list(row.values())[1:-1] == printed


@pytest.mark.parametrize("options", [[], ["--decimal-comma"]])
def test_no_cell_runs_as_a_formula_and_the_sheet_still_comes_back(run, scores, options):
    space = {name: Float(-2, -1) for name in FORMULAS}
    space |= {"=f": Schedule(-2, -1, log=False), "c": Choice([*FORMULAS, -5, -0.5, None, (1, -2)])}
    search = Search(space, seed=0)
    for option in space["c"].options:
        search.ask({"c": option})
    search.save("s.json")
    sheet = run("ask", "s.json", "--pending", *options).out
    for separator in ",;\t":  # Whichever one the reader's spreadsheet expects.
        for row in csv.reader(io.StringIO(sheet), delimiter=separator):
            for cell in row:
                assert not re.match(r"\s*([=+@]|-(?![\d.,]+($|[,;])))", cell)
    _, *rows = csv.reader(io.StringIO(sheet), delimiter=";" if options else ",")
    assert all(-2 <= float(cell.replace(",", ".")) <= -1 for row in rows for cell in row[1:-2])
    assert rows[len(FORMULAS)][-2] == "-5"

    Path("a.csv").write_text(re.sub(r"(?<=[,;])\n", "7\n", sheet), encoding="utf-8")
    run("tell", "s.json", "a.csv")
    assert scores("s.json") == [7] * len(rows)


def test_names_from_python_that_collide_get_their_own_columns(run, scores):
    names = ["score", "Trial", "x", "X", "f at 0%", ""]
    space = {**{name: Float(0, 1) for name in names}, "f": Schedule(0, 1), "F": Schedule(0, 1)}
    Search(space, seed=0).save("s.json")
    header, row = run("ask", "s.json", "--points", 2).out.splitlines()
    assert header == (
        "trial,score (2),Trial (2),x,X (2),f at 0% (2), (2),"
        "f at 0%,f at 100%,F (2) at 0%,F (2) at 100%,score"
    )
    Path("a.csv").write_text(f"{header}\n{row}7\n")
    run("tell", "s.json", "a.csv")
    assert scores("s.json") == [7]


def test_very_long_names_that_differ_at_the_end_keep_their_columns(run):
    names = ["x" * 3000 + ending for ending in "ab"]
    Search({name: Float(0, 1) for name in names}).save("s.json")
    assert list(run("ask", "s.json").rows[0])[1:-1] == names


def test_json_lists_the_trials(run, fibre):
    (new,) = json.loads(run("ask", fibre, "--json", "--points", 3).out)
    trial = Search.load(fibre).trials[4]
    assert (new["trial"], new["times"]) == (4, [0, 0.5, 1])
    assert new["params"] == {**trial.params, "flow": list(trial.params["flow"].coefficients)}
    assert new["set_points"] == {"flow": trial.params["flow"]([0, 0.5, 1]).tolist()}
    waiting = json.loads(run("ask", fibre, "--json", "--pending", "-o", "a.csv").out)
    assert [entry["trial"] for entry in waiting] == [0, 1, 2, 3, 4]
    assert Path("a.csv").read_text(encoding="utf-8").count("\n") == 6
    run("cancel", fibre, "--pending")
    assert json.loads(run("ask", fibre, "--json", "--pending").out) == []


def test_cancel(run, refused, fibre, scores):
    run("tell", fibre, "--trial", 0, "--score", 7)
    assert "--score cancelled --overwrite" in refused("cancel", fibre, 1, 0)
    assert "no trial '9'" in refused("cancel", fibre, 1, 9)
    assert "Give either" in refused("cancel", fibre)
    run("cancel", fibre, 2)
    assert [row["trial"] for row in run("ask", fibre, "--pending").rows] == ["1", "3"]
    run("cancel", fibre, "--pending")
    assert scores(fibre) == [7, "cancelled", "cancelled", "cancelled"]
    assert "No run is waiting" in refused("ask", fibre, "--pending")
