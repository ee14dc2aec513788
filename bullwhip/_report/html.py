"""A report as one page: native MathML, inline pictures, no scripts, nothing to fetch."""

from __future__ import annotations

import re
from base64 import b64encode
from collections.abc import Iterable
from html import escape
from importlib.resources import files

from latex2mathml.converter import convert

from bullwhip._base.results import table

from .blocks import Block, Code, Formula, Items, Picture, Prose, Section, Step, Table, Text, Verdict
from .breaking import pieces, spaced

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
    parts = (
        "\n".join([f"<section>\n<h2>{escape(s.title)}</h2>", *map(_block, s.blocks), "</section>"])
        for s in sections
    )
    style = files(__package__).joinpath("page.css").read_text("utf-8")
    return _PAGE.format(title=escape(title), style=style, sections="\n".join(parts))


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
            first, *others = pieces(spaced(latex))
            # The empty group keeps a leading sign spaced as an operator between two terms.
            row = "".join(_math(piece, True) for piece in (first, *(f"{{}} {p}" for p in others)))
            return f'<div class="formula">{row}</div>'
        case Code(text):
            kept = re.sub(r"(?<= )--[a-z-]+", r"<span>\g<0></span>", escape(text))
            return f"<pre><code>{kept}</code></pre>"
        case Table(headers, rows):
            return f'<div class="table">{table(headers, rows, as_html=True)}</div>'
        case Picture(png, description, caption):
            source = f"data:image/png;base64,{b64encode(png).decode()}"
            return (
                f'<figure><img alt="{escape(description)}" src="{source}">\n'
                f"<figcaption>{_prose(caption.source)}</figcaption></figure>"
            )


def _prose(source: str) -> str:
    parts = source.split("$")
    return "".join(_math(part) if n % 2 else escape(part) for n, part in enumerate(parts))


def _math(latex: str, displayed: bool = False) -> str:
    if r"\frac" not in latex:  # Browsers draw brackets that may stretch wider than TeX does.
        latex = re.sub(r"\\(?:left|right)(?=[()])", "", latex)
    latex = re.sub(r"(?<=[\w})]) (?=\\(sin|cos|tan|log|exp))", r"\\,", latex)
    latex = re.sub(r"\\(sin|cos) (?=\w)", r"\\\1\\,", latex)
    namespace = ' xmlns="http://www.w3.org/1998/Math/MathML" display="inline"'
    return str(convert(latex)).replace(namespace, ' displaystyle="true"' * displayed)
