"""A report as a LaTeX document in plain ASCII, which a minimal pdflatex compiles."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable, Sequence

from bullwhip._model.expressions import line_breaks
from bullwhip._model.expressions.printing import latex_name

from .blocks import Block, Code, Formula, Items, Prose, Section, Step, Table, Text, Verdict

_DOCUMENT = r"""\documentclass[a4paper]{article}
\usepackage[margin=25mm]{geometry}
\usepackage{amsmath,graphicx}
\allowdisplaybreaks
\setlength{\parindent}{0pt}
\setlength{\parskip}{0.5em}
\begin{document}
\raggedright
{\LARGE %s\par}

%s
\end{document}
"""
_SIGNS = {
    **{sign: "\\" + sign for sign in "#$%&{}"},
    # Only the typewriter font has these in their ASCII places.
    **{sign: rf"\texttt{{\char{ord(sign)}}}" for sign in '\\^~_"`'},
    **{"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}"},
}
_ACCENTS = {
    "\N{COMBINING GRAVE ACCENT}": "`",
    "\N{COMBINING ACUTE ACCENT}": "'",
    "\N{COMBINING CIRCUMFLEX ACCENT}": "^",
    "\N{COMBINING TILDE}": "~",
    "\N{COMBINING MACRON}": "=",
    "\N{COMBINING DOT ABOVE}": ".",
    "\N{COMBINING DIAERESIS}": '"',
    "\N{COMBINING RING ABOVE}": "r",
    "\N{COMBINING CARON}": "v",
    "\N{COMBINING CEDILLA}": "c",
}
_OTHERS = {
    **{"ß": r"\ss", "æ": r"\ae", "Æ": r"\AE", "ø": r"\o", "Ø": r"\O", "ł": r"\l", "Ł": r"\L"},
    **{"·": r"$\cdot$", "×": r"$\times$", "−": "$-$", "–": "--", "—": "---"},
    **{"‘": "`", "’": "'", "′": "'", "“": "``", "”": "''"},
}


def document(title: str, sections: Iterable[Section]) -> str:
    """The whole document."""
    body = "\n\n".join(map(_section, sections))
    # A blank line before a displayed formula would start a paragraph, and leave a gap.
    body = re.sub(r"\n\n(?=\\begin\{(equation|align))", "\n", body)
    return _ascii(_DOCUMENT % (_text(title), body))


def _section(section: Section) -> str:
    heading = rf"\section{{{_text(section.title)}}}"
    return "\n\n".join([heading, *map(_block, section.blocks)])


def _block(block: Block) -> str:
    match block:
        case Prose(source):
            return source
        case Text(text):
            return "\n".join(_text(line) for line in text.split("\n") if line)
        case Items(texts):
            items = "".join(f"\\item{{}} {_text(text)}\n" for text in texts)
            return f"\\begin{{itemize}}\n{items}\\end{{itemize}}"
        case Verdict(sentence):
            return rf"\textbf{{{_text(sentence)}}}"
        case Step(title):
            return rf"\subsection{{{_text(title)}}}"
        case Formula(latex):
            return _formula(_ascii(line_breaks.spaced(latex)))
        case Table(headers, rows):
            return _table(headers, rows)
        case Code(text):
            return _code(text)
    raise TypeError(f"LaTeX holds the derivation only, and no {type(block).__name__}.")


def _table(headers: Sequence[str], rows: Sequence[Sequence[object]]) -> str:
    """A table, scaled down if it is wider than the page."""
    columns = "r" * len(headers)
    head = f"{_row(headers)} \\\\ \\hline"
    body = " \\\\\n".join(map(_row, rows))
    table = f"\\begin{{tabular}}{{{columns}}}\n{head}\n{body}\n\\end{{tabular}}"
    fitted_width = r"\ifdim\width>\linewidth\linewidth\else\width\fi"
    return f"\\resizebox{{{fitted_width}}}{{!}}{{{table}}}"


def _row(cells: Sequence[object]) -> str:
    # The braces keep a leading [ from being read as an argument of the line break before it.
    return " & ".join("{" + _text(str(cell)) + "}" for cell in cells)


def _code(text: str) -> str:
    typed = "\\\\\n".join(rf"\mbox{{}}{_text(line)}" for line in text.split("\n"))
    # The plain apostrophe is no curly one, so that a shell takes the copied command.
    typed = typed.replace("'", r"\char13{}")
    typed = typed.replace("*", r"*\allowbreak{}")
    return rf"{{\small\ttfamily\frenchspacing {typed}\par}}"


def _formula(latex: str) -> str:
    lines = [_fitted(line) for line in line_breaks.lines(latex)]
    if len(lines) == 1:
        return f"\\begin{{equation}}\n{lines[0]}\n\\end{{equation}}"
    return "\\begin{align}\n&" + " \\notag\\\\\n&\\quad ".join(lines) + "\n\\end{align}"


def _fitted(line: str) -> str:
    if line_breaks.width(line) > line_breaks.OVERFULL and r"\begin" not in line:
        return rf"\resizebox{{0.9\linewidth}}{{!}}{{$\displaystyle {line}$}}"
    return line


def _text(text: str) -> str:
    """Any text on one line, with nothing left in it that TeX would act on."""
    one_line = unicodedata.normalize("NFC", " ".join(text.split()))
    escaped = one_line.translate(str.maketrans(_SIGNS))
    return re.sub("-(?=-)", "-{}", escaped)  # TeX would join two hyphens into a dash.


def _ascii(source: str) -> str:
    return re.sub(r"[^\n -~]", lambda found: _letter(found[0]), source)


def _letter(letter: str) -> str:
    r"""A letter as it can stand in text and in mathematics. One that TeX lacks shows its number.

    >>> print(_letter("ö"), _letter("τ"), _letter("库"))
    \text{\"{o}} \text{$\tau$} \text{[U+5E93]}
    """
    parts = unicodedata.normalize("NFD", letter)
    base, marks = parts[0], parts[1:]
    if letter in _OTHERS:
        text = _OTHERS[letter]
    elif base.isascii() and base.isalpha() and marks in _ACCENTS:
        text = rf"\{_ACCENTS[marks]}{{{base}}}"
    elif "Α" <= letter <= "ω" and re.fullmatch(r"\\\w+", latex_name(letter)):
        text = f"${latex_name(letter)}$"
    else:
        text = f"[U+{ord(letter):04X}]"
    return rf"\text{{{text}}}"
