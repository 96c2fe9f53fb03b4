"""Building a page in which text stays text: whatever is not `Markup` is escaped."""

from html import escape

from bfo_tune._text import plain

_VOID = ("img", "meta", "source")
PHONE = "(max-width: 44rem)"
# The browser enforces what the page promises: no script runs and nothing is fetched.
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_STYLE = """
* { box-sizing: border-box }
body { max-width: 76rem; margin: 0 auto; padding: 2rem 1.25rem 3rem; background: #fff;
  color: #1b1f24; font: 16px/1.5 system-ui, sans-serif; overflow-wrap: anywhere }
h1 { margin: 0; font-size: 1.9rem; line-height: 1.2 }
h2 { margin: 2.5rem 0 .75rem; padding-bottom: .3rem; border-bottom: 1px solid #d8dee4;
  font-size: 1.25rem }
h3 { margin: 1.25rem 0 .4rem; font-size: 1rem }
p { margin: .4rem 0 }
.quiet, figcaption, dt, footer { color: #57606a; font-size: .9rem }
dl { margin: 0 }
dl div { display: grid; grid-template-columns: 8.5rem 1fr; gap: 1rem;
  align-items: baseline; padding: .5rem 0; border-bottom: 1px solid #eaeef2 }
dl div:last-child { border: 0 }
dd { margin: 0 }
dd strong { margin-right: .3rem; font-size: 1.3rem; line-height: 1.2 }
.advice, .warning { margin: .6rem 0; padding: .7rem 1rem; border-left: 4px solid #d55e00;
  background: #fff6ee }
figcaption { margin-top: .3rem }
.advice strong, .warning strong { display: block }
.warning { border: 2px solid #b42318; border-left-width: 8px; background: #fef0ee }
.pair { display: grid; gap: 1rem 2rem;
  grid-template-columns: repeat(auto-fill, minmax(min(100%, 28rem), 1fr)) }
figure { margin: 0 }
dl + figure, .pair + figure { margin-top: 1rem }
.wide { grid-column: 1 / -1 }
img { display: block; width: 100%; height: auto }
pre { margin: .75rem 0 0; padding: .9rem 1rem; border-radius: 8px; background: #f3f6f9;
  font: .85rem/1.5 ui-monospace, monospace; white-space: pre-wrap }
details details { margin-left: 1rem }
summary { margin-top: .6rem; color: #0b62a0; cursor: pointer }
.scroll { max-height: 44rem; overflow: auto }
table { width: 100%; border-collapse: collapse; font-size: .9rem;
  font-variant-numeric: tabular-nums }
th, td { padding: .3rem .7rem; border-bottom: 1px solid #eaeef2; text-align: right;
  white-space: nowrap }
.words { text-align: left }
.narrow { max-width: 37rem }
.narrow th { white-space: normal }
thead { position: sticky; top: 0; background: #fff; box-shadow: 0 1px #8c959f }
th[scope=colgroup] { text-align: center; border-bottom-color: #8c959f }
th[scope=row] { font-weight: 400; text-align: left }
th[scope=rowgroup] { background: #f3f6f9; text-align: left }
.best, .recommended, .front { background: #e8f2fa; font-weight: 600 }
svg { width: 72px; height: 20px; overflow: visible; vertical-align: middle; fill: none;
  stroke: #0072b2; stroke-width: 1.5 }
.diverged svg { stroke: #d55e00; stroke-dasharray: 4 2 }
footer { margin-top: 2.5rem }
figure + .scroll { margin-top: 1rem }
@media (max-width: 44rem) { dl div { display: block } pre { overflow-x: auto; white-space: pre } }
@media print { .scroll { max-height: none } figure, pre { break-inside: avoid } }
"""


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
        tag("style", Markup(_STYLE)),
    )
    return f"<!DOCTYPE html>\n{tag('html', head, tag('body', *body), lang='en')}\n"


def _text(text: str) -> str:
    return escape("\n".join(map(plain, text.split("\n"))))
