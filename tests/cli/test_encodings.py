"""Sheets in several languages and encodings. A code page may be misread, but never in silence."""

from pathlib import Path

import pytest

from bfo_tune import Choice, Curve, Float, Schedule, Search, cli
from bfo_tune.cli._sheets import csv_file

# Each language's Windows code page, the names of a schedule and a choice, and the options.
LANGUAGES = {
    "German": ("cp1252", "Durchfluss", "Lösungsmittel", ["Öl", "Essigsäure"]),
    "French": ("cp1252", "débit", "matière", ["crème", "pâte"]),
    "Portuguese": ("cp1252", "vazão", "solução", ["água", "óleo"]),
    "Danish": ("cp1252", "flow", "væske", ["øl", "rå olie"]),
    "Polish": ("cp1250", "przepływ", "roztwór", ["żel", "sól"]),
    "Turkish": ("cp1254", "akış", "çözücü", ["yağ", "süt"]),  # noqa: RUF001
    "Lithuanian": ("cp1257", "tėkmė", "medžiaga", ["rūgštis", "šarmas"]),
    "Russian": ("cp1251", "расход", "растворитель", ["вода", "спирт"]),
    "Greek": ("cp1253", "ροή", "διαλύτης", ["νερό", "λάδι"]),
    "Hebrew": ("cp1255", "זרימה", "ממס", ["מים", "שמן"]),
    "Arabic": ("cp1256", "تدفق", "مذيب", ["ماء", "زيت"]),
    "Thai": ("cp874", "การไหล", "ตัวทำละลาย", ["น้ำ", "น้ำมัน"]),
    "Japanese": ("cp932", "流量", "溶媒", ["水", "エタノール"]),
    "Chinese": ("gbk", "流量", "溶剂", ["水", "乙醇"]),
    "Korean": ("cp949", "유량", "용매", ["물", "에탄올"]),
}
UNICODE = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le"]


def search_and_sheet(language):
    """Save a search with two pending trials as s.json, and return their scored sheet."""
    _, flow, choice, options = LANGUAGES[language]
    space = {flow: Schedule(10, 100, "free", log=False), choice: Choice(options), "T": Float(0, 50)}
    search = Search(space)
    for option in options:
        search.ask({flow: Curve([20, 80]), choice: option, "T": 21.5})
    search.save("s.json")
    return (
        f"trial;{flow} at 0%;{flow} at 100%;{choice};T;score\r\n"
        f"0;20;80;{options[0]};21,5;7\r\n"
        f"1;20;80;{options[1]};21,5;-6,5\r\n"
    )


def write(text, encoding):
    Path("a.csv").write_bytes(text.encode(encoding))
    return "a.csv"


@pytest.fixture
def misread(monkeypatch):
    """Read every code page as Central European, which turns è into č and ã into ă."""
    monkeypatch.setattr(csv_file, "_WINDOWS_CODE_PAGES", ["cp1250"])


@pytest.mark.parametrize("language", LANGUAGES)
def test_unicode_is_read_exactly(run, scores, language):
    sheet = search_and_sheet(language)
    for encoding in UNICODE:
        assert not run("tell", "s.json", write(sheet, encoding)).err
        assert scores("s.json") == [7, -6.5]


@pytest.mark.parametrize("language", LANGUAGES)
def test_a_code_page_gives_the_same_scores(run, scores, language):
    sheet = write(search_and_sheet(language), LANGUAGES[language][0])
    notes = run("tell", "s.json", sheet).err
    assert scores("s.json") == [7, -6.5]
    assert not notes or "as CSV UTF-8" in notes


@pytest.mark.parametrize("language", LANGUAGES)
def test_a_changed_option_in_a_code_page_never_passes_in_silence(capsys, language):
    page, _, _, (asked, other) = LANGUAGES[language]
    sheet = search_and_sheet(language).replace(f";{asked};", f";{other};")
    status = cli.main(["tell", "s.json", write(sheet, page)])
    assert ("line 2" if status else "as CSV UTF-8") in capsys.readouterr().err


def test_misread_headings_are_named_and_the_other_settings_are_checked(
    run, refused, scores, misread
):
    sheet = search_and_sheet("Portuguese")
    assert "T is '30'" in refused("tell", "s.json", write(sheet.replace("21,5", "30"), "cp1252"))
    notes = run("tell", "s.json", write(sheet, "cp1252")).err
    assert "as CSV UTF-8" in notes
    assert "for lack of a column: vazão, solução." in notes
    assert scores("s.json") == [7, -6.5]


@pytest.mark.parametrize("words", [["tell", "--as-run"], ["add"]])
def test_settings_under_a_misread_heading_are_never_recorded(refused, misread, words):
    sheet = write(search_and_sheet("Portuguese"), "cp1252")
    assert "as CSV UTF-8" in refused(*words, "s.json", sheet)


def test_a_misread_option_is_named_and_never_recorded(run, refused, scores, misread):
    search = Search({"base": Choice(["crème", "lait"])})
    search.ask({"base": "crème"})
    search.ask({"base": "lait"})
    search.save("s.json")
    assert "trial 1 has lait" in refused(
        "tell", "s.json", write("trial,base,score\n1,crème,7\n", "cp1252")
    )
    sheet = write("trial,base,score\n0,crème,7\n", "cp1252")
    assert "as CSV UTF-8" in refused("tell", "s.json", sheet, "--as-run")
    assert "as CSV UTF-8" in refused("add", "s.json", sheet)
    notes = run("tell", "s.json", sheet).err
    assert notes.startswith("Not checked")
    assert "as CSV UTF-8" in notes
    assert scores("s.json") == [7, "pending"]


def test_an_unknown_option_in_unicode_is_an_edit(refused):
    sheet = search_and_sheet("French").replace("crème", "crêpe")
    assert "trial 0 has crème" in refused("tell", "s.json", write(sheet, "utf-8"))


def test_an_option_that_a_spreadsheet_garbled_is_refused_with_advice(refused, fibre, sheet):
    garbled = "éthanol".encode().decode("cp1252")
    workbook = sheet(f"trial,solvent,score\n0,{garbled},7\n", "xlsx")
    assert "as CSV UTF-8" in refused("tell", fibre, workbook)
