import pytest

from bfo_tune import Search

RUNS = """\
date,flow at 0% (mL/min),flow at 50%,flow at 100%,T,Solvent,Score (1-10)
May,20,45,80,22.5,water,7
May,20,45,80,22.5,water,7
June,120,60,30,-30,Éthanol,ruined
June,20,30,40,0,water,cancelled
June,20,30,40,0,water,
mean,53,50,63,5,,7
"""


@pytest.mark.parametrize("kind", ["csv", "xlsx"])
def test_runs_and_replicates_are_added_at_no_cost(run, fibre, sheet, scores, kind):
    result = run("add", fibre, sheet(RUNS, kind))
    search = Search.load(fibre)
    assert scores(fibre)[4:] == [7, 7, "diverged"]
    assert ({t.stage for t in search.trials[4:]}, search.spent) == ({"added"}, 4)
    for trial, flow, rest in [
        (4, [20, 45, 80], [22.5, "water"]),
        (6, [120, 60, 30], [-30, "éthanol"]),
    ]:
        curve, *others = search.trials[trial].params.values()
        assert (curve([0, 0.5, 1]), others) == (pytest.approx(flow, abs=0.01), rest)
    assert [line.split(", which ")[1] for line in result.err.splitlines()] == [
        "is cancelled.",
        "has no score.",
        "is a summary ('mean'), not a run.",
    ]
    assert "still learnt from: trial 6." in result.out
    run("ask", fibre)


def test_a_sheet_is_added_once_however_it_is_saved_or_extended(run, fibre, sheet, scores):
    run("add", fibre, sheet(RUNS))
    run("edit", fibre, "--schedule", "flow", 0, 200)
    assert "Skipped 3 rows" in run("add", fibre, sheet(RUNS, "xlsx")).err
    assert len(scores(fibre)) == 7
    run("add", fibre, sheet(RUNS.replace("water,\n", "water,3\nJuly,20,45,80,22.5,water,7\n")))
    assert scores(fibre)[7:] == [3, 7]
    run("add", fibre, sheet(RUNS), "--again")
    assert scores(fibre)[9:] == [7, 7, "diverged"]


def test_the_searchs_own_sheet_is_not_added_but_a_replicate_of_it_is(
    run, refused, fibre, sheet, scores
):
    row = {**run("ask", fibre, "--pending", "--points", 3).rows[1], "score": 6}
    run("tell", fibre, sheet([row, row.values()]))
    assert "own trial 1, so use bfo-tune tell" in refused("add", fibre, "a.csv")
    run("add", fibre, sheet([row, {**row, "trial": ""}.values()]))
    assert scores(fibre)[4:] == [6]


def test_one_column_is_a_constant_schedule(run, fibre, sheet):
    run("add", fibre, sheet("flow (mL/min),T,solvent,score\n40,5,water,8\n"))
    assert set(Search.load(fibre).trials[4].params["flow"].steps(9)) == {40}


def test_a_range_shows_whether_a_mark_is_decimal(run, refused, sheet):
    run("init", "s.json", "--mode", "max", "--int", "rpm", 500, 5000, "--float", "x", 0, 2000)
    assert "x: '1,250' could mean" in refused("add", "s.json", sheet('rpm,x,score\n600,"1,250",7'))
    run("add", "s.json", sheet('rpm,x,score\n"3,944","2,500",7'))
    assert Search.load("s.json").trials[0].params == {"rpm": 3944, "x": 2.5}


def test_a_label_that_only_starts_like_a_summary_is_a_run(run, fibre, sheet, scores):
    assert "line 2" not in run("add", fibre, sheet(RUNS.replace("May", "Range test A"))).err
    assert scores(fibre)[4:] == [7, 7, "diverged"]


def test_an_option_that_reads_like_a_summary_is_a_run(run, sheet, scores):
    run("init", "s.json", "--mode", "max", "--choice", "power", "min", "max")
    run("add", "s.json", sheet("power,score\nmax,ruined\nmin,2\nmean,2\n"))
    assert scores("s.json") == ["diverged", 2]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (",T,", ",heat,", "line 1: No column holds T (°C)"),
        ("Score (1-10)", "quality", "No line has the headings 'score'"),
        ("-30,", ",", "line 4: T (°C) is empty"),
        ("-30,", "cold,", "line 4: T: 'cold' is not a number"),
        ("-30,", "1e200,", "too large"),
        ("Éthanol", "oil", "line 4: Solvent: 'oil' is not one of water, éthanol"),
        ("22.5,water,7", "22,5,water,7", "line 2: The number 7 stands to the right"),
        ("ruined", "nan", "line 4: The score 'nan' is not a number"),
    ],
)
def test_one_fault_adds_nothing(refused, fibre, sheet, old, new, message):
    assert message in refused("add", fibre, sheet(RUNS.replace(old, new)))


def test_too_many_curves_are_refused(refused, fibre, sheet):
    rows = "".join(f"{k},{k},0,water,1\n" for k in range(600))
    name = sheet("flow at 0%,flow at 100%,T,solvent,score\n" + rows)
    assert refused("add", fibre, name).count("500 different curves") == 1
