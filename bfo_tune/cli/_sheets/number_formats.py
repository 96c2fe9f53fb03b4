"""Reading a number in a workbook as its format shows it, which may be on another scale."""

import re

from bfo_tune.cli._sheets import cells

# The parts of a number format that do no arithmetic: quoted and escaped text, padding, colours and
# locales. The group is such text that passes for digits, as in 0"000" or 0\.0.
_LITERAL = re.compile(
    r'(?<=[0#?])("\d+"|\\\d|(?:"\."|\\\.)(?=[0#?]))|"[^"]*"|[\\_*].|\[(?![<>=])[^\]]*\]'
)
_CONDITION = re.compile(r"\[([<>=]+)\s*([-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?)\s*\]")
# A comma with no digit after it divides by 1000, and each percent sign multiplies by 100.
_SCALED = re.compile(r"[0#?.],+(?![0#?,])|%.*%")
# The comparisons with zero for which each section applies, by the number of sections.
_ANY = "<=>"
_COMPARISONS = {2: [">=", _ANY], 3: [">", "<", _ANY]}


def text(value: float, number_format: str) -> str:
    """Return a cell's number as text, or mark it as unreadable if the user sees another number."""
    section = _section(number_format, value)
    number = repr(value).removesuffix(".0")
    if _SCALED.search(section):
        return cells.Unreadable(
            f"A cell holds {number}, but its format {number_format!r:.60} shows it on another "
            "scale. Give it the format General, and check the number."
        )
    # A percentage holds 0.75 and shows 75%. It keeps its sign, so it is never taken for either.
    return f"{100 * value:.15g}%" if "%" in section else cells.Numeral(number)


def _section(number_format: str, value: float) -> str:
    """Return the section of a number format that shows `value`, without its literal text.

    Sections are for positive numbers, negative ones and zero, unless they state a condition such as
    [>=1000]. The last takes whatever is left. One with an @ is for text.
    """
    # Text that passes for digits scales the number, so it is replaced by a code that does.
    bare = _LITERAL.sub(lambda match: "%%" if match[1] else "", number_format)
    sections = [section for section in bare.split(";")[:3] if "@" not in section]
    comparisons = _COMPARISONS.get(len(sections), [_ANY])
    for section, comparison in zip(sections, comparisons, strict=False):
        limit = 0.0
        if stated := _CONDITION.search(section):
            comparison = stated[1]
            limit = float(stated[2])
        if _compare(value, limit) in comparison:
            return section
    return ""


def _compare(value: float, limit: float) -> str:
    if value < limit:
        return "<"
    return ">" if value > limit else "="
