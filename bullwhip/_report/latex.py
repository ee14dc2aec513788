"""A report as a LaTeX document in plain ASCII, which a minimal pdflatex compiles."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable

from bullwhip._model.expressions.printing import latex_name

from .blocks import Block, Code, Formula, Items, Prose, Section, Step, Table, Text, Verdict
from .breaking import BRACKETS, pieces, spaced, width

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
_LINE = 68  # letters of a formula that fit on a line
_SIGNS = {
    **{sign: "\\" + sign for sign in "#$%&{}"},
    # Only the typewriter font has these in their ASCII places.
    **{sign: rf"\texttt{{\char{ord(sign)}}}" for sign in '\\^~_"`'},
    **{"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}"},
}
_ACCENTS = dict(
    zip("\u0300\u0301\u0302\u0303\u0304\u0307\u0308\u030a\u030c\u0327", "`'^~=.\"rvc", strict=True)
)
_OTHERS = {
    **{"ß": r"\ss", "æ": r"\ae", "Æ": r"\AE", "ø": r"\o", "Ø": r"\O", "ł": r"\l", "Ł": r"\L"},
    **{"·": r"$\cdot$", "×": r"$\times$", "−": "$-$", "–": "--", "—": "---"},
    **{"‘": "`", "’": "'", "′": "'", "“": "``", "”": "''"},
}


def document(title: str, sections: Iterable[Section]) -> str:
    parts = (
        "\n\n".join([rf"\section{{{_text(s.title)}}}", *map(_block, s.blocks)]) for s in sections
    )
    body = re.sub(r"\n\n(?=\\begin\{(equation|align))", "\n", "\n\n".join(parts))
    return _ascii(_DOCUMENT % (_text(title), body))


def _block(block: Block) -> str:
    match block:
        case Prose(source):
            return source
        case Text(text):
            return "\n".join(map(_text, filter(None, text.split("\n"))))
        case Items(texts):
            items = "".join(f"\\item{{}} {_text(text)}\n" for text in texts)
            return f"\\begin{{itemize}}\n{items}\\end{{itemize}}"
        case Verdict(sentence):
            return rf"\textbf{{{_text(sentence)}}}"
        case Step(title):
            return rf"\subsection{{{_text(title)}}}"
        case Formula(latex):
            return _formula(_ascii(spaced(latex)))
        case Table(headers, rows):
            head, *body = (" & ".join(f"{{{_text(str(c))}}}" for c in r) for r in (headers, *rows))
            cells = f"{head} \\\\ \\hline\n" + " \\\\\n".join(body)
            table = f"\\begin{{tabular}}{{{'r' * len(headers)}}}\n{cells}\n\\end{{tabular}}"
            fitted = r"\ifdim\width>\linewidth\linewidth\else\width\fi"
            return f"\\resizebox{{{fitted}}}{{!}}{{{table}}}"
        case Code(text):
            lines = (rf"\mbox{{}}{_text(line)}" for line in text.split("\n"))
            # The plain apostrophe is no curly one, so that a shell takes the copied command.
            typed = "\\\\\n".join(lines).replace("'", r"\char13{}").replace("*", r"*\allowbreak{}")
            return rf"{{\small\ttfamily\frenchspacing {typed}\par}}"
    raise TypeError(f"LaTeX holds the derivation only, and no {type(block).__name__}.")


def _formula(latex: str) -> str:
    lines = [""]
    for piece in pieces(latex) if width(latex) > _LINE else [latex]:
        if lines[-1] and width(f"{lines[-1]} {piece}") > _LINE:
            lines.append(r"\times" if piece.startswith(BRACKETS) else "")
        lines[-1] = f"{lines[-1]} {piece}".strip()
    fitted = [
        rf"\resizebox{{0.9\linewidth}}{{!}}{{$\displaystyle {line}$}}"
        if width(line) > _LINE + 10 and r"\begin" not in line
        else line
        for line in lines
    ]
    if len(fitted) == 1:
        return f"\\begin{{equation}}\n{fitted[0]}\n\\end{{equation}}"
    return "\\begin{align}\n&" + " \\notag\\\\\n&\\quad ".join(fitted) + "\n\\end{align}"


def _text(text: str) -> str:
    one_line = unicodedata.normalize("NFC", " ".join(text.split()))
    return re.sub("-(?=-)", "-{}", one_line.translate(str.maketrans(_SIGNS)))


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
    elif "Α" <= letter <= "ω" and re.fullmatch(r"\\\w+", name := latex_name(letter)):
        text = f"${name}$"
    else:
        text = f"[U+{ord(letter):04X}]"
    return rf"\text{{{text}}}"
