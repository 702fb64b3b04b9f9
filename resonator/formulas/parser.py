"""The grammar of a formula. Text becomes a list of steps for a stack machine, and never Python code."""

import re
from functools import lru_cache
from typing import NoReturn

from resonator.formulas.functions import COMPARISONS, FUNCTIONS, NEGATIVE, OPERATORS, Operation, comparisons
from resonator.messages.errors import InputError
from resonator.messages.text import shown, suggestion

MAX_LENGTH = 20_000  # characters: far more than anyone types, and still parsed at once
MAX_NESTING = 50  # levels, which keep the parser far below Python's recursion limit

_TOKEN = re.compile(
    r"(?P<number>(?P<digits>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eEdD][-+]?[0-9]+)?)(?P<imaginary>[ijJ]\b)?)"
    r"|(?P<name>[^\W\d]\w*)|\*\*|[<>=!]=|\S|\Z"
)
_SPELLINGS = {"^": "**", "−": "-", "–": "-", "×": "*", "·": "*", "&": "and", "|": "or"}
_LEVELS = (
    ("or",),
    ("and",),
    tuple(COMPARISONS),
    ("+", "-"),
    ("*", "/"),
)  # loose to tight; then a sign, and **

# A number or a name is pushed on the stack. An operation replaces so many of its entries by their result.
Step = float | complex | str | tuple[Operation, int]


def may_switch(steps: tuple[Step, ...]) -> bool:
    """Whether a formula has a comparison or a piecewise function."""
    return any(isinstance(step, tuple) and step[0].switches for step in steps)


@lru_cache(maxsize=1 << 13)  # the entries of a large matrix
def parse(text: str) -> tuple[Step, ...]:
    """The steps of a formula, or an `InputError` that shows where it goes wrong."""
    if len(text) > MAX_LENGTH:
        raise InputError(f"potential.formula is {len(text):,} characters long; the limit is {MAX_LENGTH:,}")
    if not text.strip():
        raise InputError("potential.formula is empty")
    parser = _FormulaParser(text)
    parser.expression()
    parser.expect("")
    return tuple(parser.steps)


class _FormulaParser:
    """Recursive descent. Each rule takes its tokens and appends their steps."""

    def __init__(self, text: str) -> None:
        self.tokens = list(_TOKEN.finditer(text))[::-1]  # the next one is last, and the end is an empty one
        self.steps: list[Step] = []
        self.depth = 0

    def fail(self, problem: str, token: re.Match[str] | None = None) -> NoReturn:
        token = token or self.tokens[-1]
        rest = token.string[token.start() :]
        where = f"character {token.start() + 1}, {shown(rest[:20])}" if rest else "its end"
        raise InputError(f"potential.formula, at {where}: {problem}")

    def take(self, *choices: str) -> str | None:
        """The next token, if it is one of these."""
        text = _SPELLINGS.get(self.tokens[-1][0], self.tokens[-1][0])
        if text not in choices:
            return None
        self.tokens.pop()
        return text

    def expect(self, text: str) -> None:
        token = self.tokens[-1]
        if self.take(text) is not None:
            return
        if token.lastgroup or token[0] == "(":
            self.fail("an operator is missing; write a product with *")
        unexpected = f"unexpected {token[0]!r}; a formula is plain arithmetic"
        self.fail(unexpected if token[0] else f"{text!r} is missing")

    def expression(self, level: int = 0) -> None:
        """Operands joined by the operators of one of the `_LEVELS`, from the left. Comparisons chain."""
        if level == len(_LEVELS):
            return self.signed()
        self.expression(level + 1)
        chain = []
        while operator := self.take(*_LEVELS[level]):
            self.expression(level + 1)
            if operator in COMPARISONS:
                chain.append(operator)
            else:
                self.steps.append((OPERATORS[operator], 2))
        if chain:
            self.steps.append((comparisons(chain), len(chain) + 1))

    def signed(self) -> None:
        """A power, which binds from the right, with any signs before it."""
        if self.depth > MAX_NESTING:
            self.fail(f"nested more than {MAX_NESTING} levels deep")
        self.depth += 1
        if sign := self.take("+", "-"):
            self.signed()
            if sign == "-":
                self.steps.append((NEGATIVE, 1))
        else:
            self.atom()
            if self.take("**"):
                self.signed()
                self.steps.append((OPERATORS["**"], 2))
        self.depth -= 1

    def atom(self) -> None:
        """An expression in brackets, a number, a name or a call."""
        if self.take("("):
            self.expression()
            return self.expect(")")
        token = self.tokens.pop()
        if token.lastgroup is None:
            self.fail("expected a number, a name or '('", token)
        if token["number"]:
            number = float(token["digits"].lower().replace("d", "e"))
            self.steps.append(complex(0, number) if token["imaginary"] else number)
        elif self.take("("):
            self.call(token)
        elif token[0] in ("np", "numpy", "math") and self.take("."):
            self.fail(f"write functions and constants without '{token[0]}.'", token)
        else:
            self.steps.append(token[0])

    def call(self, token: re.Match[str]) -> None:
        """The arguments of the function that `token` names."""
        name = token[0]
        if name not in FUNCTIONS:
            hint = "write a product with *" if len(name) == 1 else suggestion(name, FUNCTIONS)
            self.fail(f"unknown function {shown(name)}; {hint}", token)
        count = 0
        while not count or self.take(","):
            self.expression()
            count += 1
        self.expect(")")
        least = FUNCTIONS[name].least
        most = FUNCTIONS[name].most
        if not least <= count <= most:
            wanted = f"{least} to {most}" if most > least else least
            self.fail(f"{name} takes {wanted} argument{'s' * (most > 1)}, not {count}", token)
        self.steps.append((FUNCTIONS[name], count))
