import contextlib
import math
import random

import casadi as ca
import pytest

import flowsheet as fs
from flowsheet.io.matrices.expressions import parse

NAMES = {"Y_H": 0.67, "μ": 4.0, "lambda": -1.5, "e": 3.0}


def value(text):
    return float(ca.evalf(parse(text).evaluate(NAMES)))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-2^2", -4),
        ("2**-1", 0.5),
        ("2^3^2", 512),
        ("7/20*2", 0.7),
        ("1-2-3", -4),
        ("1e-3*e", 0.003),
        ("=−[1–Y_H]·μ×2", -2.64),
        ("MAX(lambda; 0) + ln(exp(2)) + log10(100)", 4),
        ("+".join(["1"] * 4000), 4000),
    ],
)
def test_values(text, expected):
    assert value(text) == pytest.approx(expected, rel=1e-14)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("2 Y_H", r"character 3.*Write \* between"),
        ("(1-Y_H", "closing bracket is missing"),
        ("Y_H(1+e)", "'Y_H' is no function"),
        ("log(2)", "ln or log10"),
        ("min(1)", "takes 2 arguments"),
        ("1e999", "too large"),
        ("Y_H.real", "Allowed are"),
        ("__import__('os')", "Allowed are"),
        ("1 if e else 2", "operator"),
        ("", "missing"),
        ("(" * 60 + "1" + ")" * 60, "deeper than 50"),
        ("-" * 5000 + "1", "deeper than 50"),
        ("2^" * 4000 + "2", "deeper than 50"),
        ("1+" * 6000, "10,000 characters"),
    ],
)
def test_refused(text, message):
    with pytest.raises(fs.FlowsheetError, match=message):
        parse(text)


def formula(rng, depth):
    """A random formula with only the brackets that it needs, its value, and how tightly it binds."""
    if depth == 0 or rng.random() < 0.15:
        number = round(rng.uniform(0.1, 5), 2)
        return (*rng.choice([*NAMES.items(), (str(number), number), (f"{number:e}", number)]), 5)

    def operand(binding):
        text, number, level = formula(rng, depth - 1)
        return (f"({text})" if level < binding or rng.random() < 0.1 else text), number

    kind, space = rng.choice([*"+-*/^", "sign", "tanh", "max"]), rng.choice(["", " "])
    if kind == "sign":
        text, number = operand(3)
        return f"-{text}", -number, 3
    level, left, right = {"+": (1, 1, 2), "-": (1, 1, 2), "*": (2, 2, 3), "/": (2, 2, 3), "^": (4, 5, 3)}.get(
        kind, (5, 0, 0)
    )
    (first, a), (second, b) = operand(left), operand(right)
    if kind in ("tanh", "max"):
        return (f"tanh({first})", math.tanh(a), 5) if kind == "tanh" else (f"max({first},{second})", max(a, b), 5)
    number = math.pow(a, b) if kind == "^" else a / b if kind == "/" else {"+": a + b, "-": a - b, "*": a * b}[kind]
    return f"{first}{space}{kind}{space}{second}", number, level


def test_random_formulas_have_the_value_of_their_tree():
    rng, checked = random.Random(0), 0
    for _ in range(1500):
        try:
            text, expected, _ = formula(rng, 4)
        except (ValueError, ArithmeticError):
            continue
        assert value(text) == pytest.approx(expected, rel=1e-9, abs=1e-12), text
        checked += 1
    assert checked > 800


def test_random_text_parses_to_a_formula_or_is_refused():
    rng, parsed = random.Random(0), 0
    pieces = [*"+-*/^(),;.'\"[]_ \0\\٣²", "**", "1", "2.5", "1e", "e", "Y_H", "exp", "max", "exp("]
    for _ in range(10_000):
        with contextlib.suppress(fs.FlowsheetError):
            expression = parse("".join(rng.choices(pieces, k=rng.randint(1, 6))))
            assert expression.evaluate(dict.fromkeys(expression.names, 2.0)).is_scalar()
            parsed += 1
    assert parsed > 200
