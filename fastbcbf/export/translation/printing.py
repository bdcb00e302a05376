"""Statements as C text: without those that nothing needs, and with short expressions written where they are used."""

import textwrap
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

from fastbcbf.export.translation.values import ATOM, POINTER, REAL, UNARY, Literal, Statement, Value, kind_of, unit

_WIDTH = 120
_LONGEST_OPERAND = 70
_OWN_NAMES = ("memory", "in", "out")  # All other names get a number, so that none is a keyword.


def c_type(kind: str) -> str:
    """As it stands before a name."""
    real = unit().precision.real
    return {REAL: f"{real} ", POINTER: f"{real} *"}.get(kind, "int ")


def wrapped(text: str, indent: str) -> list[str]:
    later = indent + "    "
    return textwrap.wrap(
        text, _WIDTH, initial_indent=indent, subsequent_indent=later, break_long_words=False, break_on_hyphens=False
    )


def _walk(statements: list[Statement]) -> Iterator[Statement]:
    for each in statements:
        yield each
        yield from _walk((each.body or []) + each.otherwise)


def _needed(statements: list[Statement], used: set[int]) -> list[Statement]:
    """One pass from the end. It adds what the needed statements read to `used`."""
    kept = []
    for each in reversed(statements):
        otherwise = _needed(each.otherwise, used)
        body = None if each.body is None else _needed(each.body, used)
        if each.has_effect or id(each.target) in used or body or otherwise:
            used.update(id(operand) for operand in each.operands if isinstance(operand, Value))
            kept.append(replace(each, body=body, otherwise=otherwise))
    return kept[::-1]


class _Text(NamedTuple):
    text: str
    binding: int

    def __format__(self, least: str) -> str:
        return f"({self.text})" if self.binding < int(least or 0) else self.text


class _Printer:
    def __init__(self, statements: list[Statement]) -> None:
        self.names: dict[int, str] = {}
        self._taken: Counter[str] = Counter()
        self._uses = Counter(id(operand) for each in _walk(statements) for operand in each.operands)
        self._in_place: dict[int, _Text] = {}

    def _text(self, operand: Any) -> _Text:
        if isinstance(operand, Literal):
            return self._text(operand.number)
        if not isinstance(operand, Value):
            text = unit().precision.literal(operand) if kind_of(operand) == REAL else str(int(operand))
            return _Text(text, UNARY if text[0] in "-(" else ATOM)
        if id(operand) in self._in_place:
            return self._in_place[id(operand)]
        if id(operand) not in self.names:
            stem = operand.name.strip("_") or "t"
            self._taken[stem] += 1
            is_public = stem in _OWN_NAMES and operand.kind == POINTER and self._taken[stem] == 1
            self.names[id(operand)] = stem if is_public else f"{stem}_{self._taken[stem]}"
        return _Text(self.names[id(operand)], ATOM)

    def _filled(self, form: str, operands: tuple[Any, ...]) -> str:
        return form.format(*map(self._text, operands))

    def _movable(self, statements: list[Statement]) -> set[int]:
        """The unnamed values whose only use comes before anything can change. A loop's head runs many times."""
        movable = set()
        waiting: set[int] = set()
        for each in statements:
            if not each.form.startswith("for "):
                movable |= waiting.intersection(map(id, each.operands))
            if each.form or each.has_effect:
                waiting = set()
            elif each.target is not None and not each.target.name and self._uses[id(each.target)] == 1:
                waiting.add(id(each.target))
        return movable

    def _definition(self, value: Value, is_movable: bool) -> str | None:
        text = self._filled(value.form, value.operands)
        if is_movable and len(text) <= _LONGEST_OPERAND:
            self._in_place[id(value)] = _Text(text, value.binding)
            return None
        if not self._uses[id(value)]:
            return f"(void){text};"
        declared = f"{c_type(POINTER)}const " if value.kind == POINTER else f"const {c_type(value.kind)}"
        return f"{declared}{self._text(value)} = {text};"

    def lines(self, statements: list[Statement], depth: int, origin: str) -> Iterator[str]:
        indent = "    " * depth
        movable = self._movable(statements)
        for each in statements:
            if each.form or each.target is None:
                text: str | None = self._filled(each.form, each.operands)
            else:
                text = self._definition(each.target, id(each.target) in movable)
            if text is None:
                continue
            if each.origin and each.origin != origin:
                origin = each.origin
                yield f"{indent}/* {origin} */"
            body = each.body
            otherwise = each.otherwise
            if otherwise and not body:
                text = self._filled("if (!{0:9})", each.operands)
                body = otherwise
                otherwise = []
            if body is not None:
                text += " {"
            yield from wrapped(text, indent)
            if body is not None:
                yield from self.lines(body, depth + 1, origin)
                if otherwise:
                    yield f"{indent}}} else {{"
                    yield from self.lines(otherwise, depth + 1, origin)
                yield f"{indent}}}"


def print_body(statements: list[Statement]) -> tuple[list[str], dict[int, str]]:
    """The lines of a function's body, and the name of each value that they hold, by its id."""
    used: set[int] = set()
    while True:  # A loop reads what its last pass assigned.
        before = len(used)
        needed = _needed(statements, used)
        if len(used) == before:
            break
    printer = _Printer(needed)
    return list(printer.lines(needed, 1, "")), printer.names
