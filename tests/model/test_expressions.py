import math
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ddecbf import InputError
from ddecbf.model.interval import Interval
from ddecbf.model.parser import parse
from ddecbf.model.printer import to_text
from ddecbf.model.tape import INTERVALS, evaluate, record


def value(text, **names):
    return float(evaluate(parse(text, "here").expression, names))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-2^2", -4),
        ("2^3^2", 512),
        ("2**-1", 0.5),
        ("8 / 4 / 2", 1),
        ("1 - 2 - 3", -4),
        ("1_000 * .5e-1", 50),
        ("min(3, 1, 2) + max(-1, -2) + abs(-4)", 4),
        ("log(exp(2)) * sqrt(9) + sin(0) + cos(0) + tanh(0)", 7),
    ],
)
def test_grammar(text, expected):
    assert value(text) == pytest.approx(expected)


def test_names_that_other_languages_reserve_are_ordinary():
    names = dict.fromkeys(["S", "E", "I", "N", "beta", "gamma", "lambda", "β", "double", "oo"], 2.0)
    assert value(" * ".join(names), **names) == 2**10


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("__import__('os')", "unexpected"),
        ("x.real", "unexpected"),
        ("2 x", "unexpected 'x' at character 3"),
        ("(x", "ends too early"),
        ("", "ends too early"),
        ("1 / 0", "not a finite real"),
        ("sqrt(-1)", "not a finite real"),
        ("1e999", "too large"),
        ("9^9^9^9", "too large"),
        ("(" * 500 + "x" + ")" * 500, "nested deeper"),
        ("x+" * 20_000 + "x", "longer than"),
        ("exp(1, 2)", "one argument"),
        ("sqr(x)", "did you mean 'sqrt'"),
    ],
    ids=lambda each: each[:20],
)
def test_bad_text_is_refused_with_its_place(text, message):
    with pytest.raises(InputError, match=f"^here: .*{message}"):
        parse(text, "here")


EXPRESSIONS = st.recursive(
    st.sampled_from(["x", "y", "(x + 0.3)", "(2 * y)"]),
    lambda inner: (
        st.builds("({} {} {})".format, inner, st.sampled_from("+-*"), inner)
        | st.builds("({} / (1 + {}^2))".format, inner, inner)
        | st.builds("{}({})".format, st.sampled_from(["sin", "cos", "tanh", "abs"]), inner)
        | st.builds("{}({}, {})".format, st.sampled_from(["min", "max"]), inner, inner)
    ),
    max_leaves=6,
)
NUMBERS = st.integers(-3000, 3000).map(lambda k: k / 1000)


@given(EXPRESSIONS, NUMBERS, NUMBERS)
def test_printed_text_parses_to_the_same_function(text, x, y):
    printed = to_text(parse(text, "here").expression)
    assert value(printed, x=x, y=y) == pytest.approx(value(text, x=x, y=y), abs=1e-9)


@given(EXPRESSIONS, NUMBERS, NUMBERS)
def test_an_interval_holds_every_value_in_its_box(text, x, y):
    expression = parse(text, "here").expression
    box = {"x": Interval(np.float64(x), np.float64(x + 1)), "y": Interval(np.float64(y), np.float64(y + 1))}
    (enclosure,) = record(expression).run(box, INTERVALS)
    xs, ys = np.meshgrid(np.linspace(x, x + 1, 30), np.linspace(y, y + 1, 30))
    values = evaluate(expression, {"x": xs, "y": ys})
    assert enclosure.low <= values.min() <= values.max() <= enclosure.high


def test_intervals_round_outward():
    result = Interval(0.1, 0.1) * Interval(0.7, 0.7) + Interval(math.pi, math.pi)
    assert Fraction(result.low) < Fraction(0.1) * Fraction(0.7) + Fraction(math.pi) < Fraction(result.high)
