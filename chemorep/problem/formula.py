"""The parser of formulas. It builds a tree of known operations; no text is ever run as Python."""

from __future__ import annotations

import math
import re
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from typing import NamedTuple, NoReturn

import numpy as np

from chemorep.errors import InputError, did_you_mean
from chemorep.model.expression import FUNCTIONS, Node, Tree, evaluate
from chemorep.text import show_place

MAX_LENGTH = 5000
MAX_NESTING = 40
VARIABLES = ("x", "y", "z", "t", "p")
# With this among the variables, the calls of rand() become the names "rand 0", "rand 1", …,
# and one of randn() is a name such as "rand 2 normal".
RAND = "rand"

_CONSTANTS = {"pi": math.pi, "π": math.pi, "e": math.e}
_SYNONYMS = {
    "ln": "log", "arcsin": "asin", "arccos": "acos", "arctan": "atan", "conditional": "where",
    "**": "^", "&&": "and", "&": "and", "||": "or", "|": "or", "≤": "<=", "≥": ">=", "≠": "!=",
}  # fmt: skip
# One character for one, so that a message points at the place in the text as it was typed.
_TYPOGRAPHY = str.maketrans("−–‑‐×·⋅∗÷", "----****/")
_LOGARITHMS = {"log10": 10, "log2": 2}
_SUPERSCRIPTS = {"²": 2.0, "³": 3.0, "⁴": 4.0}
_NAME = r"[A-Za-z_Α-Ωα-ορ-ω][A-Za-z_0-9]*"
_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)"
    rf"|(?P<name>{_NAME}|π)"
    r"|(?P<symbol>\*\*|[<>=!]=|&&|\|\||\S)"
)
_COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")
_DECIMAL_COMMA = "this comma may be a decimal comma; write decimals with a point, as in 1.5"


class _Token(NamedTuple):
    kind: str
    text: str
    column: int
    # As it was typed, while `text` is in lower case.
    typed: str = ""


def parse(text: str, variables: tuple[str, ...] = VARIABLES) -> Tree:
    """The tree of a formula in `variables`, with its constant parts worked out."""
    if len(text) > MAX_LENGTH:
        raise InputError(f"the formula has {len(text)} characters; the limit is {MAX_LENGTH}")
    return _Parser(text, variables).formula()


def meant_by(typed: str, variables: Collection[str]) -> str | None:
    """The variable of exactly that name, or else the only one that differs in the case alone."""
    if typed in variables or typed in _CONSTANTS:
        return typed if typed in variables and typed != RAND else None
    alike = {name for name in variables if name.lower() == typed.lower() != RAND}
    return alike.pop() if len(alike) == 1 else None


def names_typed(text: str) -> list[str]:
    return [match[0] for match in _TOKEN.finditer(text) if match.lastgroup == "name"]


def require_free_name(name: str, of_a_field: bool = False) -> None:
    """For a constant or a field that formulas are to use. Either may be called P or T."""
    if not re.fullmatch(_NAME, name):
        raise InputError(f"{name!r} is no name; use letters, digits and _, as in chi_0")
    # A constant may be called erf or randn, which hides that function.
    words = {RAND, "if", "else", "and", "or", "not", *FUNCTIONS, *_SYNONYMS} - {"erf"}
    if name.lower() in words or name in (*VARIABLES, *_CONSTANTS, *("" if of_a_field else "uv")):
        raise InputError(f"'{name}' has a meaning in formulas already; choose another name")


class _Parser:
    """Recursive descent, one method for each level of precedence, loosest first."""

    def __init__(self, text: str, variables: tuple[str, ...]) -> None:
        self.text, self.variables = text, variables
        self.tokens = [
            _Token(str(m.lastgroup), _SYNONYMS.get(m[0].lower(), m[0].lower()), m.start(), m[0])
            for m in _TOKEN.finditer(text.translate(_TYPOGRAPHY))
        ] + [_Token("end", "", len(text))]
        self.position = self.depth = self.draws = 0

    @property
    def next(self) -> _Token:
        return self.tokens[self.position]

    def take(self, *texts: str) -> _Token | None:
        token = self.next
        if token.text not in texts:
            return None
        self.position += 1
        return token

    def fail(self, reason: str, token: _Token) -> NoReturn:
        raise InputError(reason + show_place(self.text, token.column))

    def is_between_digits(self, comma: _Token) -> bool:
        return bool(re.fullmatch(r"\d,\d", self.text[comma.column - 1 : comma.column + 2]))

    def expect(self, text: str) -> None:
        token = self.next
        if self.take(text):
            return
        if self.is_between_digits(token):
            self.fail(_DECIMAL_COMMA, token)
        if token.kind in ("name", "number") or token.text == "(":
            self.fail("an operator is missing here; write a product with *, as in 2*x", token)
        self.fail(f"expected '{text}' here" if text else f"unexpected {token.text!r}", token)

    @contextmanager
    def nested(self) -> Iterator[None]:
        self.depth += 1
        if self.depth > MAX_NESTING:
            self.fail(f"the formula is nested more than {MAX_NESTING} deep", self.next)
        yield
        self.depth -= 1

    def build(self, token: _Token, operation: str, *operands: Tree) -> Tree:
        if operation == "/" and operands[1] == 0.0:
            self.fail("division by zero", token)
        if operation == "where" and isinstance(operands[0], float):
            return operands[1] if operands[0] else operands[2]
        if not all(isinstance(operand, float) for operand in operands):
            return Node(operation, operands)
        with np.errstate(all="ignore"):
            return self.finite(float(evaluate(Node(operation, operands), {})), token)

    def finite(self, value: float, token: _Token) -> float:
        if not math.isfinite(value):
            self.fail("this constant is not a finite real number (the limit is 1.8e308)", token)
        return value

    def chain(self, token: _Token, operation: str, operands: list[Tree]) -> Tree:
        """An associative operation as a balanced tree: a long sum then causes no deep recursion."""
        if len(operands) == 1:
            return operands[0]
        half = len(operands) // 2
        halves = (self.chain(token, operation, part) for part in (operands[:half], operands[half:]))
        return self.build(token, operation, *halves)

    def formula(self) -> Tree:
        tree = self.choice()
        self.expect("")
        return tree

    def choice(self) -> Tree:
        with self.nested():
            first = self.logical("or")
            if token := self.take("?"):
                if_true = self.choice()
                self.expect(":")
                return self.build(token, "where", first, if_true, self.choice())
            if token := self.take("if"):
                condition = self.logical("or")
                self.expect("else")
                return self.build(token, "where", condition, first, self.choice())
            return first

    def logical(self, operation: str) -> Tree:
        start, operands = self.next, list[Tree]()
        while not operands or self.take(operation):
            operands.append(self.logical("and") if operation == "or" else self.comparison())
        return self.chain(start, operation, operands)

    def comparison(self) -> Tree:
        start = self.next
        if self.take("not"):
            with self.nested():
                return self.build(start, "==", self.comparison(), 0.0)
        sums, symbols = [self.sum()], []
        while token := self.take(*_COMPARISONS):
            symbols.append(token.text)
            sums.append(self.sum())
        # One operation for a whole chain, since each inner sum is in two of its comparisons.
        return self.build(start, " ".join(symbols), *sums) if symbols else sums[0]

    def sum(self) -> Tree:
        start, terms = self.next, [self.product()]
        while token := self.take("+", "-"):
            term = self.product()
            terms.append(term if token.text == "+" else self.build(token, "negative", term))
        return self.chain(start, "+", terms)

    def product(self) -> Tree:
        start, factors, divisors = self.next, [self.power()], list[Tree]()
        while token := self.take("*", "/"):
            (factors if token.text == "*" else divisors).append(self.power())
        numerator = self.chain(start, "*", factors)
        if not divisors:
            return numerator
        return self.build(start, "/", numerator, self.chain(start, "*", divisors))

    def power(self) -> Tree:
        if token := self.take("+", "-"):
            with self.nested():
                operand = self.power()
            return operand if token.text == "+" else self.build(token, "negative", operand)
        base = self.atom()
        if token := self.take(*_SUPERSCRIPTS):
            return self.build(token, "^", base, _SUPERSCRIPTS[token.text])
        if token := self.take("^"):
            with self.nested():
                return self.build(token, "^", base, self.power())
        return base

    def atom(self) -> Tree:
        token = self.next
        if self.take("("):
            inner = self.choice()
            self.expect(")")
            return inner
        if token.kind not in ("number", "name"):
            self.fail("expected a number, a name or '(' here", token)
        self.position += 1
        if token.kind == "number":
            return self.finite(float(token.text), token)
        if name := meant_by(token.typed, self.variables):
            return name
        if token.text in _CONSTANTS:
            return _CONSTANTS[token.text]
        if token.text in _LOGARITHMS and self.next.text == "(":
            natural = self.call(token._replace(text="log"))
            return self.build(token, "/", natural, math.log(_LOGARITHMS[token.text]))
        if token.text in (RAND, "randn"):
            return self.draw(token)
        if token.text in FUNCTIONS or token.text == "if":
            return self.call(token)
        if token.text in (*VARIABLES, "u", "v"):
            allowed = ", ".join(name for name in self.variables if name != RAND)
            self.fail(f"'{token.text}' has no meaning here; the variables are {allowed}", token)
        hint = did_you_mean(token.text, [*self.variables, "pi", *FUNCTIONS])
        if set(token.text) <= set(self.variables):
            hint = f"Write a product as {'*'.join(token.text)}."
        self.fail(f"unknown name '{token.typed}'. {hint}", token)

    def draw(self, token: _Token) -> Tree:
        if RAND not in self.variables:
            self.fail(f"{token.text}() is only for the initial data", token)
        if not (self.take("(") and self.take(")")):
            law = (
                "uniform on [0, 1)" if token.text == RAND else "normal, with mean 0 and variance 1"
            )
            self.fail(f"write {token.text}(), without an argument; it is {law}", token)
        self.draws += 1
        return f"{RAND} {self.draws - 1}" + ("" if token.text == RAND else " normal")

    def call(self, token: _Token) -> Tree:
        name = "where" if token.text == "if" else token.text
        if not self.take("("):
            self.fail(f"{name} needs its argument in brackets", self.next)
        arguments, commas = [self.choice()], []
        while comma := self.take(","):
            commas.append(comma)
            arguments.append(self.choice())
        self.expect(")")
        if len(arguments) > FUNCTIONS[name]:
            for comma in filter(self.is_between_digits, commas):
                self.fail(_DECIMAL_COMMA, comma)
            if name in ("max", "min"):
                return self.chain(token, name, arguments)
        if len(arguments) != FUNCTIONS[name]:
            self.fail(f"{name} takes {FUNCTIONS[name]} argument(s), not {len(arguments)}", token)
        return self.build(token, "^" if name == "pow" else name, *arguments)
