"""Choosing nights by their attributes, with a condition that can do nothing but compare."""

import ast
import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from hypnobeat.errors import HypnobeatError
from hypnobeat.settings import suggest

_ADVICE = (
    "Write comparisons such as 40 <= age < 60, sex == 'female' or sex in ['female', 'male'], joined by and, or, not. "
    "A missing number is found by age != age, and missing text by sex == ''."
)
_HARMLESS_NODES = (
    *(ast.Expression, ast.Name, ast.Load, ast.Constant, ast.List, ast.Tuple, ast.Subscript, ast.Slice),
    *(ast.BoolOp, ast.boolop, ast.BinOp, ast.operator, ast.UnaryOp, ast.unaryop),
    *(ast.Compare, ast.Eq, ast.NotEq, ast.Lt, ast.LtE, ast.Gt, ast.GtE, ast.In, ast.NotIn),
)
_MATH_FUNCTIONS = {
    *("abs", "floor", "ceil", "sqrt", "exp", "expm1", "log", "log10", "log1p"),
    *("sin", "cos", "tan", "arcsin", "arccos", "arctan", "arctan2"),
    *("sinh", "cosh", "tanh", "arcsinh", "arccosh", "arctanh"),
}
# These only give another view of a column, as in `record.str[:3]`.
_VIEWS = {"str", "values"}
# Quoted text is matched too, so that nothing inside it is taken for a name or an operator.
_PANDAS_SYNTAX = re.compile(r"""'(?:\\.|[^'\\])*'|"(?:\\.|[^"\\])*"|`(?P<name>[^`]*)`|[&|]""")


def matching(nights: pd.DataFrame, where: str | Mapping[str, Any]) -> np.ndarray:
    """Mark the rows that meet a condition, or that have one of a mapping's values for each of its attributes."""
    if isinstance(where, str):
        return _meeting_condition(nights, where)
    keep = np.ones(len(nights), bool)
    for name, wanted in where.items():
        keep &= (
            _column(nights, name).isin(np.atleast_1d(list(wanted) if isinstance(wanted, set) else wanted)).to_numpy()
        )
    return keep


def _meeting_condition(nights: pd.DataFrame, where: str) -> np.ndarray:
    text, backticked = _as_python(where, nights)
    try:
        tree = ast.parse(text.strip(), mode="eval")
    except (SyntaxError, ValueError):
        raise HypnobeatError(f"where={where!r} is not a comparison. {_ADVICE}") from None
    if not all(map(_is_harmless, ast.walk(tree))):
        raise HypnobeatError(f"where={where!r} may only compare values, and cannot call a method. {_ADVICE}")
    try:
        # pandas gets the tree that was checked, and not the user's text, which it might read otherwise.
        keep = np.asarray(nights.assign(**backticked).eval(ast.unparse(tree), local_dict={}, global_dict={}))
    except Exception as error:
        raise HypnobeatError(f"where={where!r} fails ({error}). The attributes: {', '.join(nights)}.") from None
    if keep.dtype != bool or keep.shape != (len(nights),):
        raise HypnobeatError(f"where={where!r} is not true or false for each night. Write a comparison.")
    return keep


def _as_python(where: str, nights: pd.DataFrame) -> tuple[str, dict[str, pd.Series]]:
    """The condition in Python's syntax, and the columns in backticks under the plain names that it now uses."""
    backticked: dict[str, pd.Series] = {}

    def translate(found: re.Match[str]) -> str:
        if found["name"] is None:
            return {"&": " and ", "|": " or "}.get(found[0], found[0])
        plain_name = f"_column_{len(backticked)}"
        backticked[plain_name] = _column(nights, found["name"])
        return f" {plain_name} "

    return _PANDAS_SYNTAX.sub(translate, where), backticked


def _is_harmless(node: ast.AST) -> bool:
    if isinstance(node, ast.Call):
        return isinstance(node.func, ast.Name) and node.func.id in _MATH_FUNCTIONS
    if isinstance(node, ast.Attribute):
        return node.attr in _VIEWS
    return isinstance(node, _HARMLESS_NODES)


def _column(nights: pd.DataFrame, name: str) -> pd.Series:
    if name not in nights:
        raise HypnobeatError(f"'{name}' is not an attribute. {suggest(name, nights)}")
    return nights[name]
