r"""Where a long formula may go on to the next line. Neither browsers nor LaTeX decide that well.

Nothing can break within \frac{}{} or \left( \right), so long ones are opened up first.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import NamedTuple

_TOKEN = re.compile(r"\\(?:left|right)(?:\\.|.)|\\(?:begin|end)\{\w+\}|\\[a-zA-Z]+|\\.|.", re.S)
_OPENERS = ("{", "(", r"\left", r"\begin")
_CLOSERS = ("}", ")", r"\right", r"\end")
_SCRIPTS = ("_", "^")
_SPACES = (" ", r"\,")
_FUNCTION = re.compile(r"\\(sin|cos|tan|log|exp)h?")
_OPERATORS = ("+", "-", "=", "<", ">", r"\leq", r"\geq")
_BRACKETS = (r"\left(", r"\bigl(", r"\biggl(")
_LINE = 68  # letters that fit on a page's line
OVERFULL = _LINE + 10  # Widths are rough, so only a line that is well over counts as too long.
_SHORT = 22  # letters, which fit on a phone's line

# Rough widths in letters. They only have to tell when a line is full.
_FRACTION_MARGIN = 0.5
_BRACKET_PAIR = 1.5
_OPERATOR_WIDTH = 2.2  # with the space around it
_FUNCTION_WIDTH = 3.5  # A command such as \tanh is spelled out, while one such as \tau is a letter.
_SCRIPT_SCALE = 0.6


class _Group(NamedTuple):
    """What stands between a pair of braces or brackets."""

    opener: str
    inside: list[str | _Group]
    closer: str


Node = str | _Group


def lines(latex: str) -> list[str]:
    """The formula in lines for a page, each filled with as many pieces as fit."""
    if width(latex) <= _LINE or latex.startswith(r"\begin"):
        return [latex.strip()]
    found = [""]
    for piece in pieces(latex):
        if found[-1] and width(f"{found[-1]} {piece}") > _LINE:
            found.append(r"\times" if piece.startswith(_BRACKETS) else "")
        found[-1] = f"{found[-1]} {piece}".strip()
    return found


def pieces(latex: str) -> list[str]:
    r"""The formula cut before its operators, into pieces that are each valid on their own.

    >>> pieces(r"y = \frac{a + b}{2} - c")
    ['y = \\frac{a + b}{2} - c']
    >>> pieces(r"\frac{first + second + third + fourth}{T}")
    ['\\frac{1}{T} \\bigl(first', '+ second', '+ third', '+ fourth\\bigr)']
    """
    nodes = _parse(iter(_TOKEN.findall(latex)))
    if _width(nodes) <= _SHORT:
        return [latex]
    found = [""]
    previous = ""  # the last text that was not blank
    for node in _opened(nodes):
        text = _text([node])
        starts_a_term = text in _OPERATORS and previous not in ("", *_BRACKETS, *_OPERATORS)
        starts_a_factor = text.startswith(_BRACKETS) and width(found[-1]) > _SHORT / 2
        if starts_a_term or starts_a_factor:
            found.append("")
        found[-1] += text
        if text.strip():
            previous = text.strip()
    return [piece.strip() for piece in found]


def spaced(latex: str) -> str:
    r"""The formula with a gap around each name of several letters, so that products can be read.

    >>> print(spaced(r"a \mathrm{gap} v + \mathrm{gap}"))
    a \,\mathrm{gap} \,v + \mathrm{gap}
    """
    latex = re.sub(r"(?<=[\w})]) (?=\{?\\mathrm)", r" \\,", latex)
    return re.sub(r"(\\mathrm\{[^{}]*\}) (?=[\w{]|\\(?!right|[lg]eq)\w)", r"\1 \\,", latex)


def width(latex: str) -> float:
    """About how many letters wide a formula is."""
    return _width(_parse(iter(_TOKEN.findall(latex))))


def _parse(tokens: Iterator[str], opener: str = "") -> list[Node]:
    """The nodes up to the end. After an opener, up to its closer, which comes last."""
    nodes: list[Node] = []
    for token in tokens:
        if token.startswith(_OPENERS):
            *inside, closer = _parse(tokens, token)
            nodes.append(_Group(token, inside, str(closer)))
            continue
        nodes.append(token)
        if opener and token.startswith(_CLOSERS):
            return nodes
    return [*nodes, ""] if opener else nodes


def _text(nodes: list[Node]) -> str:
    return "".join(map(_node_text, nodes))


def _node_text(node: Node) -> str:
    if isinstance(node, str):
        return node
    return node.opener + _text(node.inside) + node.closer


def _width(nodes: list[Node]) -> float:
    total = 0.0
    rest = iter(nodes)
    for node in rest:
        if node == r"\frac":
            top, bottom = next(rest), next(rest)
            total += _FRACTION_MARGIN + max(_width([top]), _width([bottom]))
        elif node in _SCRIPTS:
            total += _SCRIPT_SCALE * _width([next(rest)])
        elif isinstance(node, _Group):
            brackets = 0 if node.opener == "{" else _BRACKET_PAIR
            total += _width(node.inside) + brackets
        elif node in _OPERATORS:
            total += _OPERATOR_WIDTH
        elif _FUNCTION.fullmatch(node):
            total += _FUNCTION_WIDTH
        elif node not in _SPACES:
            total += 1
    return total


def _opened(nodes: list[Node]) -> Iterator[Node]:
    """The nodes, with long fractions and brackets in a form that a line may break within."""
    rest = iter(nodes)
    previous = None
    for node in rest:
        if node == r"\frac":
            top, bottom = next(rest), next(rest)
            yield from _fraction(top, bottom)
        elif isinstance(node, str) or previous in _SCRIPTS or _width([node]) <= _SHORT:
            yield node
        elif node.opener in ("(", r"\left("):
            yield from _bracketed(node.inside)
        else:
            yield node
        previous = node


def _fraction(top: Node, bottom: Node) -> Iterator[Node]:
    """A fraction as it is, or as (1/bottom)·top, or as top·(bottom)⁻¹ if the bottom is long."""
    assert isinstance(top, _Group) and isinstance(bottom, _Group)
    if max(_width([top]), _width([bottom])) <= _SHORT:
        yield from (r"\frac", top, bottom)
    elif _width([bottom]) <= _SHORT:
        yield from (r"\frac{1}", bottom, " ", *_as_factor(top.inside))
    else:
        yield from (*_as_factor(top.inside), " ", *_bracketed(bottom.inside), "^{-1}")


def _as_factor(nodes: list[Node]) -> list[Node]:
    """The nodes, in brackets if they would be misread after another factor."""
    is_sum = any(node in _OPERATORS for node in nodes)
    if is_sum or _text(nodes).strip()[0].isdigit():
        return _bracketed(nodes)
    return list(_opened(nodes))


def _bracketed(nodes: list[Node]) -> list[Node]:
    """The nodes in brackets of a fixed size, which need not stand on the same line."""
    size = "bigg" if r"\frac" in _text(nodes) else "big"
    return [rf"\{size}l(", *_opened(nodes), rf"\{size}r)"]
