"""A report as one page: native MathML, inline pictures, no scripts, nothing to fetch."""

from __future__ import annotations

import re
from base64 import b64encode
from collections.abc import Iterable
from html import escape
from importlib.resources import files

from latex2mathml.converter import convert

from bullwhip._base.results import table
from bullwhip._model.expressions.line_breaks import pieces, spaced

from .blocks import Block, Code, Formula, Items, Picture, Prose, Section, Step, Table, Text, Verdict

_PAGE = """\
<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy"
      content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<title>{title}</title>
<style>
{style}</style>
</head>
<body>
<main>
<h1>{title}</h1>
{sections}
</main>
</body>
</html>
"""


def document(title: str, sections: Iterable[Section]) -> str:
    """The whole page."""
    style = files(__package__).joinpath("page.css").read_text("utf-8")
    body = "\n".join(map(_section, sections))
    return _PAGE.format(title=escape(title), style=style, sections=body)


def _section(section: Section) -> str:
    heading = f"<h2>{escape(section.title)}</h2>"
    return "\n".join(["<section>", heading, *map(_block, section.blocks), "</section>"])


def _block(block: Block) -> str:
    match block:
        case Prose(source):
            return f"<p>{_prose(source)}</p>"
        case Text(text):
            return "<p>" + escape(text).replace("\n", "<br>") + "</p>"
        case Items(texts):
            return "<ul>" + "".join(f"<li>{escape(text)}</li>" for text in texts) + "</ul>"
        case Verdict(sentence, kind):
            return f'<p class="verdict {kind}">{escape(sentence)}</p>'
        case Step(title):
            return f"<h3>{escape(title)}</h3>"
        case Formula(latex):
            return _formula(latex)
        case Code(text):
            # The style keeps a line from breaking at the hyphens of a flag.
            marked = re.sub(r"(?<= )--[a-z-]+", r"<span>\g<0></span>", escape(text))
            return f"<pre><code>{marked}</code></pre>"
        case Table(headers, rows):
            return f'<div class="table">{table(headers, rows, as_html=True)}</div>'
        case Picture(png, description, caption):
            source = f"data:image/png;base64,{b64encode(png).decode()}"
            return (
                f'<figure><img alt="{escape(description)}" src="{source}">\n'
                f"<figcaption>{_prose(caption.source)}</figcaption></figure>"
            )


def _formula(latex: str) -> str:
    """A row of pieces, which the browser wraps like words."""
    first, *others = pieces(spaced(latex))
    # The empty group keeps a leading sign spaced as an operator between two terms.
    parts = [first, *(f"{{}} {piece}" for piece in others)]
    row = "".join(_math(part, displayed=True) for part in parts)
    return f'<div class="formula">{row}</div>'


def _prose(source: str) -> str:
    parts = source.split("$")  # Words and mathematics alternate.
    return "".join(_math(part) if n % 2 else escape(part) for n, part in enumerate(parts))


def _math(latex: str, displayed: bool = False) -> str:
    """LaTeX as MathML."""
    if r"\frac" not in latex:  # Browsers draw brackets that may stretch wider than TeX does.
        latex = re.sub(r"\\(?:left|right)(?=[()])", "", latex)
    # TeX leaves a thin space around the name of a function, and the converter does not.
    latex = re.sub(r"(?<=[\w})]) (?=\\(sin|cos|tan|log|exp))", r"\\,", latex)
    latex = re.sub(r"\\(sin|cos) (?=\w)", r"\\\1\\,", latex)
    usual_attributes = ' xmlns="http://www.w3.org/1998/Math/MathML" display="inline"'
    attributes = ' displaystyle="true"' if displayed else ""
    return str(convert(latex)).replace(usual_attributes, attributes)
