"""The grammar of a formula. Text becomes a list of steps for a stack machine, and never Python code.

From loose to tight: or; and; comparisons, which chain; + −; * /; a sign; ** or ^, from the right.
"""

import re
from functools import lru_cache
from typing import NamedTuple, NoReturn

import numpy as np

from resonator.formulas.functions import COMPARISONS, FUNCTIONS, OPERATORS, Chain, Function
from resonator.messages.errors import InputError
from resonator.messages.text import shown, suggestion

MAX_LENGTH = 20_000
MAX_NESTING = 50

_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eEdD][-+]?[0-9]+)?)|(?P<name>[^\W\d]\w*)|\*\*|[<>=!]=|\S"
)
_SPELLINGS = {"^": "**", "−": "-", "–": "-", "×": "*", "·": "*", "&": "and", "|": "or"}


class Call(NamedTuple):
    """Replace the top `arity` entries of the stack by a function of them."""

    function: Function
    arity: int
    name: str  # of a chain of comparisons, its operators with spaces between


Step = float | str | Call  # a number or a name is pushed


class _Token(NamedTuple):
    kind: str | None
    text: str
    place: int


@lru_cache(maxsize=32)
def parse(text: str) -> tuple[Step, ...]:
    if len(text) > MAX_LENGTH:
        raise InputError(f"potential.formula is {len(text):,} characters long; the limit is {MAX_LENGTH:,}")
    if not text.strip():
        raise InputError("potential.formula is empty")
    parser = _Parser(text)
    parser.expression()
    parser.expect("")
    return tuple(parser.steps)


class _Parser:
    def __init__(self, text: str) -> None:
        self.text = text
        found = [_Token(m.lastgroup, _SPELLINGS.get(m[0], m[0]), m.start()) for m in _TOKEN.finditer(text)]
        self.tokens = [_Token(None, "", len(text)), *reversed(found)]  # the next one is last
        self.steps: list[Step] = []
        self.depth = 0

    def fail(self, problem: str, token: _Token | None = None) -> NoReturn:
        place = (token or self.tokens[-1]).place
        where = (
            f"character {place + 1}, {shown(self.text[place : place + 20])}"
            if self.text[place:]
            else "its end"
        )
        raise InputError(f"potential.formula, at {where}: {problem}")

    def take(self, *choices: str) -> str | None:
        return self.tokens.pop().text if self.tokens[-1].text in choices else None

    def expect(self, text: str) -> None:
        token = self.tokens[-1]
        if token.text == text:
            self.tokens.pop()
        elif token.kind or token.text == "(":
            self.fail("an operator is missing; write a product with *")
        elif not token.text:
            self.fail(f"{text!r} is missing")
        else:
            self.fail(f"unexpected {token.text!r}; a formula is plain arithmetic")

    def apply(self, operator: str) -> None:
        self.steps.append(Call(OPERATORS[operator], 2, operator))

    def expression(self) -> None:
        self.conjunction()
        while self.take("or"):
            self.conjunction()
            self.apply("or")

    def conjunction(self) -> None:
        self.comparison()
        while self.take("and"):
            self.comparison()
            self.apply("and")

    def comparison(self) -> None:
        self.sum()
        tests = []
        while operator := self.take(*COMPARISONS):
            tests.append(operator)
            self.sum()
        if tests:
            chain = Chain([COMPARISONS[operator] for operator in tests])
            self.steps.append(Call(chain, len(tests) + 1, " ".join(tests)))

    def sum(self) -> None:
        self.product()
        while operator := self.take("+", "-"):
            self.product()
            self.apply(operator)

    def product(self) -> None:
        self.signed()
        while operator := self.take("*", "/"):
            self.signed()
            self.apply(operator)

    def signed(self) -> None:
        if self.depth > MAX_NESTING:
            self.fail(f"nested more than {MAX_NESTING} levels deep")
        self.depth += 1
        if sign := self.take("+", "-"):
            self.signed()
            if sign == "-":
                self.steps.append(Call(np.negative, 1, "negative"))
        else:
            self.atom()
            if self.take("**"):
                self.signed()
                self.apply("**")
        self.depth -= 1

    def atom(self) -> None:
        token = self.tokens[-1]
        if self.take("("):
            self.expression()
            self.expect(")")
        elif token.kind is None:
            self.fail("expected a number, a name or '('")
        elif token.kind == "number":
            self.steps.append(float(self.tokens.pop().text.lower().replace("d", "e")))
        else:
            self.tokens.pop()
            if self.take("("):
                self.call(token)
            elif self.tokens[-1].text == "." and token.text in ("np", "numpy", "math"):
                self.fail(f"write functions and constants without '{token.text}.'", token)
            else:
                self.steps.append(token.text)

    def call(self, name: _Token) -> None:
        if name.text not in FUNCTIONS:
            hint = "write a product with *" if len(name.text) == 1 else suggestion(name.text, FUNCTIONS)
            self.fail(f"unknown function {shown(name.text)}; {hint}", name)
        function, least, most = FUNCTIONS[name.text]
        self.expression()
        count = 1
        while self.take(","):
            self.expression()
            count += 1
        self.expect(")")
        if not least <= count <= most:
            wanted = f"{least} to {most}" if most > least else least
            self.fail(f"{name.text} takes {wanted} argument{'s' * (most > 1)}, not {count}", name)
        self.steps.append(Call(function, count, name.text))
