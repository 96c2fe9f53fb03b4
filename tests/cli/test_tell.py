import csv
import io
from pathlib import Path

import numpy as np
import pytest

from bfo_tune import Float, Int, Schedule, Search

CLEAN = """\
trial,flow at 0%,flow at 50%,flow at 100%,T (°C),solvent,score
0,10,55,100,22.7,éthanol,7
1,12.34,39.96,87.49,-6.24,water,6.5
2,68.58,74.96,91.25,36.1,éthanol,
3,31.2,59.26,85.82,3.24,water,0
"""
TOLD = [7, 6.5, "pending", 0]
HEADER, *ROWS = CLEAN.splitlines(keepends=True)
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")


def each_row(change, **dialect):
    out = io.StringIO()
    csv.writer(out, **dialect).writerows(map(change, csv.reader(io.StringIO(CLEAN))))
    return out.getvalue()


def numbers_as(form):
    def cell(text):
        try:
            return format(float(text), form)
        except ValueError:
            return text

    return each_row(lambda row: [*map(cell, row[:-1]), row[-1]])


def write(sheet):
    Path("a.csv").write_bytes(sheet if isinstance(sheet, bytes) else sheet.encode())
    return "a.csv"


SAME = {
    "clean": CLEAN,
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")},
    **{name: CLEAN.encode(name) for name in ("cp1252", "mac_roman", "cp850")},
    "one stray byte": CLEAN.encode().replace("é".encode(), b"\xe9", 1),
    "separate accents": CLEAN.replace("é", "e\u0301"),
    "old Mac line ends": CLEAN.replace("\n", "\r"),
    "decimal commas": EUROPEAN,
    "quoted decimal commas": each_row(lambda row: [x.replace(".", ",") for x in row]),
    "Excel's Unicode text": each_row(list, delimiter="\t").encode("utf-16"),
    "separator line": "sep=;\n" + EUROPEAN,
    "capitals": CLEAN.upper(),
    "spaces": CLEAN.replace(",", " , "),
    "title": 'Score each trial; "by eye\n,,\n\n' + CLEAN,
    "units": HEADER + "-,mL/min,mL/min,mL/min,°C,,1-10\n" + "".join(ROWS),
    "empty rows and a note": CLEAN.replace("\n", "\n,,,\n \n") + "Pump was noisy\n",
    "rows reversed": HEADER + "".join(ROWS[::-1]),
    "columns reversed": each_row(lambda row: row[::-1]),
    "extra columns": each_row(lambda row: ["", *row, "said;\n'so, so'", ""]),
    "no settings": each_row(lambda row: [row[0], row[-1]]),
    "no settings, but a name": each_row(lambda row: [row[0], "Lab 2", row[-1]]),
    "pasted twice": CLEAN + "\ufeff" + CLEAN,
    "pasted under another layout": HEADER + ROWS[0] + "score,trial\n6.5,1\n0,3\n",
    "typographic numbers": CLEAN.replace("-", "\u2212").replace(",7\n", ",\uff17\n"),
    "bars": each_row(list, delimiter="|"),
    "a title like a header": "Trial: fibres,Score: by eye\n" + CLEAN,
    "line breaks in headings": CLEAN.replace("flow at 0%", '"flow at 0%\n(mL/min)"').replace(
        "score", '"Score\n(1-10)"'
    ),
    "a note beside the score": each_row(
        lambda row: [*row, "score (comment)" if row[0] == "trial" else "fine"]
    ),
    "every row of a spreadsheet": CLEAN + ",,,,,,\n" * 50_000,
    **{f"rounded as {form}": numbers_as(form) for form in (".0f", ".1f", ".3f", ".2E", ".2g")},
}

REFUSED = {
    "word": (CLEAN.replace("6.5", "good"), "line 3: The score 'good' is not a number"),
    **{
        score: (CLEAN.replace("6.5", score), f"line 3: The score '{score}' is not a number")
        for score in ("nan", "inf", "1e999", "#DIV/0!", "7/10", "6-7", "75%", "1_0", "10²", "6 5")
    },
    "unquoted decimal comma": (CLEAN.replace("6.5", "6,5"), "line 3: The number 5 stands"),
    "score one cell too far": (CLEAN.replace("6.5", ",6.5"), "line 3: The number 6.5 stands"),
    "thousands or decimals": (CLEAN.replace("6.5", '"6,500"'), "line 3: '6,500' could mean 6500"),
    "point among commas": (EUROPEAN.replace("6,5", "6.500"), "line 3: '6.500' could mean 6500"),
    "nothing to tell the mark by": ("trial;score\n1;6,500\n", "line 2: '6,500' could mean 6500"),
    "unknown trial": (CLEAN.replace("\n3,", "\n4,"), "line 5: There is no trial '4'"),
    "negative trial": ("trial,score\n-1,5\n", "line 2: There is no trial '-1'"),
    "fractional trial": ("trial,score\n1.5,5\n", "line 2: There is no trial '1.5'"),
    "no trial": (CLEAN + ",,,,,,4.5\n", "line 6: The score has no trial number"),
    "another separator": (HEADER + ROWS[0].replace(",", ";"), "line 2: There is no trial '0;10"),
    "two scores": (
        CLEAN + ROWS[0].replace(",7", ",8"),
        "line 6: Trial 0 is 8 here but 7 on line 2",
    ),
    "lines count from the top": ("Title\n\n" + CLEAN.replace("6.5", "x"), "line 5: The score"),
    "edited": (CLEAN.replace("39.96", "39.5"), "line 3: flow at 50% is '39.5', but trial 1 has 39"),
    "edited to a round number": (CLEAN.replace("87.49", "90"), "line 3: flow at 100% is '90'"),
    "edited option": (CLEAN.replace("water,0", "oil,0"), "line 5: solvent is 'oil'"),
    "trial column sorted alone": (
        HEADER + "".join(f"{3 - k}{row[1:]}" for k, row in enumerate(ROWS)),
        "line 2: flow at 0% is '10', but trial 3 has 31.2",
    ),
    "another search's schedule": (CLEAN.replace("flow", "heat"), "'heat at 0%' is no setting"),
    "another search's variable": ("trial,salt,score\n0,1.5,7\n", "'salt' is no setting"),
    "two score columns": ("trial,score,Score\n0,1,2\n", "line 1: 2 columns are headed 'score'"),
    "two scores with notes": ("trial,score (Ann),score (Bo)\n0,1,2\n", "2 columns are headed"),
    "a word that is no summary": (CLEAN + "three,,,,,,4\n", "There is no trial 'three'"),
    "old workbook": (b"\xd0\xcf\x11\xe0\xa1", "old workbook"),
    "no header": ("".join(ROWS), "No line has both the headings"),
    "open quote": ('trial,score,note\n0,1,"ah\n1,2,\n', "line 2 is not CSV"),
    "empty": ("\n", "It is empty"),
    "workbook": (b"PK\x03\x04\x14\x00", "Save As"),
    "cut UTF-16": (CLEAN.encode("utf-16")[:-1], "cut short"),
    "noise": (np.random.default_rng(0).bytes(2000), "is not text"),
    "bars in a code page": (CLEAN.replace(",", "|").encode("cp1252"), "must be saved as UTF-8"),
}


@pytest.mark.parametrize("form", SAME)
def test_every_form_gives_the_clean_sheets_result(run, fibre, scores, form):
    run("tell", fibre, write(SAME[form]))
    assert scores(fibre) == TOLD


@pytest.mark.parametrize("fault", REFUSED)
def test_one_fault_changes_nothing_and_is_named(refused, fibre, fault):
    sheet, message = REFUSED[fault]
    assert message in refused("tell", fibre, write(sheet))


@pytest.mark.parametrize(
    ("piece", "times", "limit"),
    [
        ("\n", 2**24, "16 MiB"),
        ("\n", 2**20, "1048576 lines"),
        ("0\n", 25_000, "150000 cells"),
        (HEADER, 1000, "5000 headings"),
    ],
    ids=["bytes", "lines", "cells", "headings"],
)
def test_a_sheet_past_a_limit_is_refused(refused, fibre, piece, times, limit):
    assert limit in refused("tell", fibre, write(CLEAN + piece * times))


@pytest.mark.parametrize(
    ("heading", "noted", "setting"),
    [
        *(
            ("flow at 50%", noted, "39.96")
            for noted in (
                "flow at 50% (mL/min)",
                "Flow at 50 % [mL/min]",
                "flow at 50% mL/min",
                "flow at 50% of the run",
                "flow (mL/min) at 50%",
                "flow_at_50%",
                "flow @ 50%",
            )
        ),
        *(("T (°C)", noted, "-6.24") for noted in ("T", "T (°C) (bath)", "T (°C)*")),
        *(("solvent", noted, "water") for noted in ("Solvent: dry", "solvent - dry")),
    ],
)
def test_a_note_in_a_heading_hides_no_edit(run, refused, fibre, heading, noted, setting):
    sheet = CLEAN.replace(heading, noted)
    assert f"{noted} is '11.5'" in refused("tell", fibre, write(sheet.replace(setting, "11.5")))
    assert not run("tell", fibre, write(sheet)).err


@pytest.mark.parametrize(
    "header", ["Trial #,Score (1-10)", "trial no.,score/10", "TRIAL ID,score out of 10"]
)
def test_notes_in_the_headings_of_trial_and_score(run, fibre, scores, header):
    run("tell", fibre, write(f"{header}\n0,7\n"))
    assert scores(fibre)[0] == 7


@pytest.mark.parametrize(
    ("heading", "renamed", "named"),
    [
        ("flow at 100%", "final flow", "flow at 100%"),
        ("flow at 0%", "flow", "flow at 0%"),
        ("flow at 50%", "flw at 50%", "flw at 50%"),
        ("T (°C)", "T (°F)", "T (°C)"),
        ("solvent", "solvent batch", "solvent"),
    ],
)
def test_a_setting_without_a_column_is_named(run, fibre, heading, renamed, named):
    (note,) = run("tell", fibre, write(CLEAN.replace(heading, renamed))).err.splitlines()
    assert note.startswith("Not checked")
    assert note.endswith(f": {named}.")


@pytest.mark.parametrize(
    "row",
    [
        "mean,,,,,,4.5",
        "Std. dev.,1,2,3,4,,#DIV/0!",
        ",,,,,Average:,4.5",
        "n,,,,,,3",
        "Mean score (n=3),,,,,,4",
    ],
)
def test_a_summary_row_is_skipped_aloud(run, fibre, scores, row):
    assert "Skipped line 6, which is a summary" in run("tell", fibre, write(CLEAN + row)).err
    assert scores(fibre) == TOLD


@pytest.mark.parametrize("score", ["nan", "inf", "-inf", "NaN", "-Infinity"])
def test_a_script_tells_that_a_run_diverged(run, fibre, scores, score):
    run("tell", fibre, "--trial", 0, "--score", score)
    assert scores(fibre)[0] == "diverged"


@pytest.mark.parametrize(
    ("sheet", "score"),
    [
        (CLEAN.replace("6.5", "6.125"), 6.125),
        (EUROPEAN.replace("6,5", "6,125"), 6.125),
        (EUROPEAN.replace("6,5", "1.234,5"), 1234.5),
        (EUROPEAN.replace("6,5", "1\u202f234"), 1234),
        (CLEAN.replace("6.5", '"1,234,567"'), 1234567),
        ("trial;score\n1;0,125\n", 0.125),
        ("trial;score\n1;-1,5E-3\n", -0.0015),
        (CLEAN.replace("6.5", "Ruined"), "diverged"),
        (CLEAN.replace("6.5", "cancelled").replace("39.96", "45"), "cancelled"),
    ],
)
def test_scores(run, fibre, scores, sheet, score):
    run("tell", fibre, write(sheet))
    assert scores(fibre)[1] == score


def test_an_edit_does_not_pass_for_rounding_in_a_narrow_range(refused):
    search = Search({"x": Float(0, 1)})
    for x in (0.345, 0.678):
        search.ask({"x": x})
    search.save("s.json")
    sheet = write("trial,x,score\n0,0.345,1\n1,1,2\n")
    assert "line 3: x is '1'" in refused("tell", "s.json", sheet)


@pytest.mark.parametrize("seed", range(8))
def test_any_sheet_comes_back_but_not_to_another_search(run, refused, scores, seed):
    rng = np.random.default_rng(seed)
    size = 10 ** rng.uniform(-9, 9)
    space = {
        "f": Schedule(-size, size, "free", log=False),
        "g": Schedule(0, size),
        "x": Float(size, size * 1e4, log=True),
        "n": Int(-5, 10**5),
    }
    Search(space, seed=seed).save("s.json")
    Search(space, seed=seed + 100).save("other.json")
    options = ["--batch", 4, "--points", rng.integers(2, 40), *["--decimal-comma"] * (seed % 2)]
    header, *rows = run("ask", "s.json", *options).out.splitlines()
    run("ask", "other.json", *options)
    sheet = write("\n".join([header, *(f"{row}{k}" for k, row in enumerate(rows))]))
    assert "another search" in refused("tell", "other.json", sheet)
    run("tell", "s.json", sheet)
    assert scores("s.json") == [0, 1, 2, 3]


def test_telling_twice_is_harmless(run, fibre):
    sheet = write(CLEAN.replace("6.5", "ruined").replace(",7\n", ",cancelled\n"))
    run("tell", fibre, sheet)
    before = Path(fibre).read_bytes()
    assert "Nothing new" in run("tell", fibre, sheet).out
    assert Path(fibre).read_bytes() == before


def test_a_score_changes_only_on_purpose(run, refused, fibre, scores):
    run("tell", fibre, write(CLEAN))
    corrected = write(CLEAN.replace("6.5", "5.6").replace(",7\n", ",\n"))
    assert "line 3: Trial 1 is recorded as 6.5, not 5.6" in refused("tell", fibre, corrected)
    assert "(was 6.5)" in run("tell", fibre, "--overwrite", corrected).out
    assert scores(fibre) == [7, 5.6, "pending", 0]
    run("tell", fibre, "--trial", 0, "--score", "cancelled", "--overwrite")
    assert "recorded as cancelled" in refused("tell", fibre, "--trial", 0, "--score", 7)
    run("tell", fibre, "--trial", 2, "--score", "-1e-3", "--trial", 3, "--score", 0)
    assert scores(fibre) == ["cancelled", 5.6, -0.001, 0]


def test_tell_says_what_it_could_not_check(run, fibre):
    assert "no scores in it" in run("tell", fibre, write(HEADER + ROWS[2])).err
    assert "only its trial numbers" in run("tell", fibre, write("trial,score\n0,7\n")).err
    assert not run("tell", fibre, write(CLEAN)).err


def test_a_slip_of_the_finger_draws_a_warning(run, fibre):
    run("ask", fibre)
    sheet = write("trial,score\n0,4\n1,77\n2,5\n3,8\n4,3\n")
    assert "Trial 1's score, 77, is far from the others (3 to 8)" in run("tell", fibre, sheet).err


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("fibre.json", "Give either"),
        ("fibre.json --trial 1", "Give either"),
        ("fibre.json a.csv --trial 1 --score 2", "Give either"),
        ("fibre.json b.csv", "b.csv: No such file"),
        ("a.csv fibre.json", "a.csv is no saved search"),
        (". a.csv", "is a folder"),
    ],
)
def test_wrong_arguments(refused, fibre, words, message):
    write(CLEAN)
    assert message in refused("tell", *words.split())
