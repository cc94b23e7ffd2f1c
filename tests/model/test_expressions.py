import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ctbnkit as ck
from ctbnkit.model.expressions import parse


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("1 + 2 * 3", 7),
        ("8 - 2 - 1", 5),
        ("8 / 2 / 2", 2),
        ("-x ** 2", -9),
        ("2 ** -1", 0.5),
        ("2 ** 3 ** 2", 512),
        ("-7 % x", 2),
        ("1e-1 + .5 + 2.", 2.6),
        ("(x > 2) + (x >= 3) + (x != 3) + (x + 1 == 4)", 3),
        ("-(x < 4)", -1),
        ("min(5, x, 4) + max(1, 2)", 5),
        ("abs(-x) * sqrt(4) + log(exp(x))", 9),
        ("λ *\n x", 6),
    ],
)
def test_values(text, value):
    assert parse(text).evaluate({"x": 3.0, "λ": 2.0}) == pytest.approx(value)


@pytest.mark.parametrize("text", ["log(-1) > 0", "max(0, 0 / 0)", "0 * log(0)"])
def test_a_nan_is_never_hidden(text):
    assert math.isnan(parse(text).evaluate({}))


@pytest.mark.parametrize(
    ("text", "power"),
    [
        ("a * x", 1),
        ("a * x + a", 1),
        ("x / a", -1),
        ("a * a", 2),
        ("x", 0),
        ("a + 1", None),
        ("exp(a)", None),
    ],
)
def test_the_power_of_a_parameter(text, power):
    assert parse(text).power_of("a") == power


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "found the end"),
        ("x ^ 2", r"character 3: .*powers with \*\*"),
        ("0,5", "decimals with a point"),
        ("2x", "expected an operator"),
        ("(x", r"expected \)"),
        ("0 < x < 5", "cannot be chained"),
        ("epx(x)", "Did you mean 'exp'"),
        ("min(x)", "two arguments"),
        ("log(x, 2)", "one argument"),
        ("(" * 60 + "1" + ")" * 60, "nested past the limit"),
        ("-" * 5000 + "1", "nested past the limit"),
        ("2**" * 3000 + "1", "nested past the limit"),
        ("1+" * 6000 + "1", "12,001 characters"),
    ],
    ids=lambda text: text[:20],
)
def test_faults_are_explained(text, message):
    with pytest.raises(ck.ModelError, match=message):
        parse(text)


@pytest.mark.parametrize(
    "text",
    [
        "__import__('math')",
        "x.real",
        "x[0]",
        "lambda: 1",
        "[1]",
        "(1).__class__",
        "eval('1')",
        "1 if x else 2",
    ],
)
def test_python_is_out_of_reach(text):
    with pytest.raises(ck.ModelError):
        parse(text)


def test_a_long_flat_sum_needs_no_recursion():
    assert parse("1+" * 4000 + "1").evaluate({}) == 4001


PIECES = [*"+-*/%(),<>=!'\". 019ex_^[λ²", "**", "==", "state", "k", "'1'", "1e999", "min(", "exp(", "log("]


@settings(max_examples=500, derandomize=True, deadline=None, database=None)
@given(st.one_of(st.text(max_size=20), st.lists(st.sampled_from(PIECES), max_size=10).map("".join)))
def test_any_text_gives_valid_rates_or_our_own_error(text):
    net = ck.CTBN(parameters={"k": 2})
    try:
        net.add_process("state", range(3), [{"step": 1, "rate": text}])
    except ck.ModelError as error:
        assert "node 'state'" in str(error)
    else:
        assert np.isfinite(net.nodes["state"]["rates"].data).all()


ARITHMETIC = st.recursive(
    st.sampled_from(["x", "2.0", "0.5", "7.0"]),
    lambda inner: st.one_of(
        st.tuples(inner, st.sampled_from(["+", "-", "*", "/", "**"]), inner).map(" ".join),
        st.tuples(st.sampled_from(["({})", "-{}", "abs({})"]), inner).map(lambda f: f[0].format(f[1])),
    ),
    max_leaves=8,
)


@settings(max_examples=200, derandomize=True, deadline=None, database=None)
@given(ARITHMETIC)
def test_precedence_is_pythons(text):
    numbers = {name: np.float64(value) for name, value in {"x": 3, "two": 2, "half": 0.5, "seven": 7}.items()}
    with np.errstate(all="ignore"):
        expected = eval(text.replace("2.0", "two").replace("0.5", "half").replace("7.0", "seven"), numbers)
    np.testing.assert_allclose(parse(text).evaluate({"x": 3.0}), expected, rtol=1e-9)
