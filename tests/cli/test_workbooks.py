import datetime
import zipfile
from pathlib import Path

import openpyxl
import pytest
import xlsxwriter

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


def formatted(value, form, heading="score"):
    """A workbook for `add`, whose first run has `value` under `heading` in the format `form`."""
    book, cells = openpyxl.Workbook(), {"x": 1, "score": 1, heading: value}
    for row in (list(cells), list(cells.values())):
        book.active.append(row)
    book.active.cell(2, 1 + list(cells).index(heading)).number_format = form
    book.save("a.xlsx")
    Search({"x": Float(-2000, 2000)}).save("s.json")
    return "add", "s.json", "a.xlsx"


@pytest.mark.parametrize("heading", ["score", "x"])
@pytest.mark.parametrize(
    ("value", "form", "message"),
    [
        (0.9, "0.00% ", "'90%' is not a number"),
        (0.9, "_(* 0%_);_(* (0%);_(@_)", "'90%' is not a number"),
        (0.9, "[Green]0%;[Red]0.0", "'90%' is not a number"),
        (0.9, '0%" of all"', "'90%' is not a number"),
        (0.9, '"a;b" 0%', "'90%' is not a number"),
        (0.9, "[$-41F]%0", "'90%' is not a number"),
        (0.9, "[>=1]0;[>.5]0%;0.00", "'90%' is not a number"),
        (-0.9, "0.0;[Red](0%)", "'-90%' is not a number"),
        (-0.9, "0%;@", "'-90%' is not a number"),
        (0.9, "0%%", "holds 0.9, but its format '0%%' shows it on another scale"),
        (1500, "#,##0,", "holds 1500, but"),
        (1500, '0.0,," M"_)', "holds 1500, but"),
        (1500, "0,.0", "holds 1500, but"),
        (1500, '[<1000]0;0.0,"k"', "holds 1500, but"),
        (15, '0"000"', "holds 15, but"),
        (15, r"0\.0", "holds 15, but"),
    ],
)
def test_a_number_that_is_shown_on_another_scale_is_refused(refused, value, form, message, heading):
    assert message in refused(*formatted(value, form, heading))


@pytest.mark.parametrize(
    ("value", "form"),
    [
        (90, r"0.0\%"),
        (90, '0.0"%"'),
        (90, "0_%"),
        (90, "0*%"),
        (90, "0.0;0%"),
        (90, "[<=1]0%"),
        (90, "[<>90]0%;0"),
        (90, '[>=1000]0.0,"k";0'),
        (0, '0%;-0%;"-"'),
        (3, '"#"0"."'),
        (1500, "#,##0.00 [$€-407]"),
        (1500, '0", roughly"'),
        (1500, "0.0E+00"),
    ],
)
def test_a_format_that_keeps_the_scale_is_read(run, scores, value, form):
    run(*formatted(value, form))
    assert scores("s.json") == [value]


def test_a_first_row_of_percentages_is_not_taken_for_units(refused, sheet):
    Search({"x": Float(0, 100)}).save("s.json")
    assert "line 2" in refused("add", "s.json", sheet("x,score\n20%,90%\n30,80\n"))


def test_a_share_of_the_run_may_be_a_padded_percentage(run):
    run("init", "s.json", "--mode", "max", "--schedule", "f", 0, 9, "free", "hold=0..50%")
    book = openpyxl.Workbook()
    book.active.append(["f hold (%)", "f at 0%", "f at 100%", "score"])
    book.active.append([0.25, 8, 2, 5])
    book.active["A2"].number_format = "0.0%_)"
    book.save("a.xlsx")
    run("add", "s.json", "a.xlsx")
    assert Search.load("s.json").trials[0].params["f"].hold == 0.25


def from_xlsxwriter(cell, mode="auto", **stored):
    """A filled sheet with a formula in `cell`. Column D is a note, and row 4 a summary."""
    with xlsxwriter.Workbook("a.xlsx") as book:
        book.set_calc_mode(mode)
        page = book.add_worksheet()
        for line, row in enumerate([["trial", "T (°C)", "score", "note"], [0, 22.7, 0], [1]]):
            page.write_row(line, 0, row)
        page.write("A4", "mean")
        page.write_formula(cell, "=1+1", **stored)
    return "a.xlsx"


@pytest.mark.parametrize("cell", ["A2", "B2", "C2"])
@pytest.mark.parametrize(("mode", "stored"), [("auto", 0), ("manual", 0), ("auto", "")])
def test_a_formula_that_xlsxwriter_did_not_calculate_is_refused(refused, fibre, cell, mode, stored):
    name = from_xlsxwriter(cell, mode, value=stored)
    assert "row 2: A formula has no saved value" in refused("tell", fibre, name)


@pytest.mark.parametrize("cell", ["D2", "C4"])
def test_a_typed_zero_is_read_beside_a_formula_that_is_not_needed(run, fibre, scores, cell):
    run("tell", fibre, from_xlsxwriter(cell))
    assert scores(fibre)[:2] == [0, "pending"]


def test_a_value_that_a_program_stored_with_a_formula_is_read_with_a_note(run, fibre, scores):
    assert "may be out of date" in run("tell", fibre, from_xlsxwriter("C2", value=2)).err
    assert scores(fibre)[0] == 2


def test_a_zero_that_a_spreadsheet_calculated_is_a_score(run, fibre, scores):
    from_xlsxwriter("C3")
    name = rewritten("xl/workbook.xml", b' fullCalcOnLoad="1"', b"")
    assert "out of date" not in run("tell", fibre, name).err
    assert scores(fibre)[:2] == [0, 0]


def test_the_zeros_that_pad_an_uncalculated_array_formula_are_refused(run, refused, fibre, scores):
    with xlsxwriter.Workbook("a.xlsx") as book:
        page = book.add_worksheet()
        page.write_row("A1", ["note", "score", "trial"])
        page.write("C2", 0)
        page.write_array_formula("A2:B2", "{={6,7}}")
    assert "array formula" in refused("tell", fibre, "a.xlsx")
    run("tell", fibre, rewritten("xl/workbook.xml", b' fullCalcOnLoad="1"', b""))
    assert scores(fibre)[0] == 0


def test_other_signs_that_a_formula_was_not_calculated(refused, fibre):
    from_xlsxwriter("C2")
    name = rewritten("xl/workbook.xml", b'<calcPr calcId="124519" fullCalcOnLoad="1"/>', b"")
    assert "no saved value" in refused("tell", fibre, name)
    name = in_worksheet(b"><f>1+1</f><v>0</v>", b' t="str"><f>1+1</f>')
    assert "no saved value" in refused("tell", fibre, name)


def test_cells_that_only_have_a_style_do_not_count_as_filled(run, fibre, scores, monkeypatch):
    monkeypatch.setattr("bfo_tune.cli._sheets.tables.MAX_CELLS", 10)
    with xlsxwriter.Workbook("a.xlsx") as book:
        page, boxed = book.add_worksheet(), book.add_format({"border": 1})
        page.write_row("A1", ["trial", "score"])
        page.write_row("A2", [0, 7, *[None] * 20], boxed)
    run("tell", fibre, "a.xlsx")
    assert scores(fibre)[0] == 7
