"""Building a page in which text stays text: whatever is not `Markup` is escaped."""

from html import escape
from importlib.resources import files

from bfo_tune._text import plain

# These elements have no content and no closing tag.
_VOID = ("img", "meta", "source")
# The media query for a narrow screen.
PHONE = "(max-width: 44rem)"
# The browser enforces what the page promises: no script runs and nothing is fetched.
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


class Markup(str):
    """HTML that this module made."""


def tag(name: str, /, *children: str, **attributes: object) -> Markup:
    """An element. In attributes' names, `class_` is "class" and `aria_label` is "aria-label"."""
    listed = "".join(
        f' {key.rstrip("_").replace("_", "-")}="{_text(str(value))}"'
        for key, value in attributes.items()
    )
    if name in _VOID:
        return Markup(f"<{name}{listed}>")
    inside = "".join(child if isinstance(child, Markup) else _text(child) for child in children)
    return Markup(f"<{name}{listed}>{inside}</{name}>")


def section(title: str, *content: Markup) -> Markup:
    """A part of the page under a heading, or nothing if there is no content."""
    return tag("section", tag("h2", title), *content) if content else Markup("")


def notice(heading: str, text: str, kind: str = "advice") -> Markup:
    """A box that stands out from the page."""
    return tag("p", tag("strong", heading), " ", text, class_=kind)


def folded(heading: str, *content: str) -> Markup:
    """Content that opens when its heading is clicked."""
    return tag("details", tag("summary", heading), *content)


def document(title: str, *body: Markup) -> str:
    """A whole page."""
    head = tag(
        "head",
        tag("meta", charset="utf-8"),
        tag("meta", http_equiv="Content-Security-Policy", content=_POLICY),
        tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
        tag("title", title),
        tag("style", Markup(files(__package__).joinpath("style.css").read_text("utf-8"))),
    )
    page = tag("html", head, tag("body", *body), lang="en")
    return f"<!DOCTYPE html>\n{page}\n"


def _text(text: str) -> str:
    """Escape text, and spell out every control character but the line feed."""
    return escape("\n".join(map(plain, text.split("\n"))))
