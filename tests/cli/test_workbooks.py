import datetime
import zipfile
from pathlib import Path

import openpyxl
import pytest

from bfo_tune import Choice, Float, Search

TEXTS = ["=1+1", "+A1", "@SUM(1)", "#N/A", "007", "1/2", "TRUE", "a\x07b"]


def rewritten(part, old, new):
    """Change the XML of a.xlsx as only a spreadsheet, or a damaged disk, would."""
    with zipfile.ZipFile("a.xlsx") as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    assert old in parts[part]
    parts[part] = parts[part].replace(old, new)
    with zipfile.ZipFile("a.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in parts.items():
            archive.writestr(name, content)
    return "a.xlsx"


def in_worksheet(old, new):
    return rewritten("xl/worksheets/sheet1.xml", old, new)


def test_a_workbook_goes_out_and_comes_back(run, refused, fibre, scores):
    run("ask", fibre, "--pending", "--points", 3, "--decimal-comma", "-o", "a.XLSX")
    book = openpyxl.load_workbook("a.XLSX")
    assert list(book.active.values)[2] == (1, 12.34, 39.96, 87.49, -6.24, "water", None)
    book.active["G2"], book.active["G3"], book.active["G4"] = 1.234, "6,5", "ruined"
    book.active["C3"] = 45
    book.save("a.xlsx")
    assert "row 3: flow at 50% is '45'" in refused("tell", fibre, "a.xlsx")
    book.active["C3"] = 39.96
    book.save("a.xlsx")
    assert not run("tell", fibre, "a.xlsx").err
    assert scores(fibre) == [1.234, 6.5, "diverged", "pending"]


def test_text_stays_text(run, scores):
    search = Search({"=x": Float(-2, -1), "c": Choice([*TEXTS, 10**17 + 1])}, seed=0)
    for option in search.space["c"].options:
        search.ask({"c": option})
    search.save("s.json")
    run("ask", "s.json", "--pending", "-o", "a.xlsx")
    book = openpyxl.load_workbook("a.xlsx")
    written = [book.active["B1"], *book.active["C"][1:]]
    assert {cell.data_type for cell in written} == {"s"}
    assert [cell.value for cell in written] == ["=x", *TEXTS[:-1], r"a\x07b", str(10**17 + 1)]
    for cell in book.active["D"][1:]:
        cell.value = 7
    book.save("a.xlsx")
    assert not run("tell", "s.json", "a.xlsx").err
    assert scores("s.json") == [7] * 9


def test_a_formula_gives_its_saved_value_and_is_refused_without_one(
    run, refused, fibre, sheet, scores
):
    name = sheet([["trial", "score"], [0, "=13/2"], [1, '=""']], "xlsx")
    assert "row 2: A formula has no saved value" in refused("tell", fibre, name)
    in_worksheet(b"<f>13/2</f><v />", b"<f>13/2</f><v>6.5</v>")
    run("tell", fibre, in_worksheet(b'<c r="B3">', b'<c r="B3" t="str">'))
    assert scores(fibre)[:2] == [6.5, "pending"]


@pytest.mark.parametrize(
    ("value", "form", "shown"),
    [(datetime.date(2024, 7, 10), "d/m", "2024-07-10"), (0.75, "0%", "75%"), (True, "0", "True")],
)
def test_a_score_that_the_spreadsheet_reinterpreted_is_refused(refused, fibre, value, form, shown):
    book = openpyxl.Workbook()
    book.active.append(["trial", "score"])
    book.active.append([0, value])
    book.active["B2"].number_format = form
    book.save("a.xlsx")
    assert f"row 2: The score '{shown}" in refused("tell", fibre, "a.xlsx")


def test_every_visible_worksheet_is_read(run, fibre, scores):
    book = openpyxl.Workbook()
    book.active.append(["Read me"])
    for title, row in {"one": [0, 4], "two": [1, 5], "old": [2, 6]}.items():
        book.create_sheet(title).append(["trial", "score"])
        book[title].append(row)
    book["old"].sheet_state = "hidden"
    book.save("a.xlsx")
    notes = run("tell", fibre, "a.xlsx").err
    assert "'Sheet', which lacks" in notes
    assert "'old', which is hidden" in notes
    assert scores(fibre) == [4, 5, "pending", "pending"]


def test_a_wrong_stated_size_loses_no_row(run, fibre, sheet, scores):
    sheet("trial,score\n0,4\n1,5\n", "xlsx")
    run("tell", fibre, in_worksheet(b'ref="A1:B3"', b'ref="A1:B2"'))
    assert scores(fibre)[:2] == [4, 5]


@pytest.mark.parametrize(
    ("old", "new", "times", "message"),
    [
        (b"</row>", b" ", 2**24, "16 MiB, unpacked"),
        (b"</row>", b"<c/>", 450_000, "XML elements"),
        (b"<worksheet", b'<!DOCTYPE a [<!ENTITY b "c">]>', 1, "XML entities"),
        (b"</sheetData>", b'<row r="99999999999"/>', 1, "1048576 rows"),
        (b"</sheetData>", b"<row", 1, "damaged workbook"),
    ],
)
def test_a_workbook_that_is_too_large_or_damaged(refused, fibre, sheet, old, new, times, message):
    sheet("trial,score\n", "xlsx")
    assert message in refused("tell", fibre, in_worksheet(old, new * times + old))


def test_other_kinds_of_workbook_are_named(refused, fibre):
    with zipfile.ZipFile("a.ods", "w") as archive:
        archive.writestr("content.xml", "")
    assert "no Excel workbook" in refused("tell", fibre, "a.ods")
    assert "Use .xlsx or .csv" in refused("ask", fibre, "-o", "b.ods")


def test_csv_under_a_workbooks_name_is_still_read(run, fibre, scores):
    Path("a.xlsx").write_text("trial,score\n0,7\n")
    run("tell", fibre, "a.xlsx")
    assert scores(fibre)[0] == 7
