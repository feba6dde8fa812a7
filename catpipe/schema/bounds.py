"""Bounds on a formula over boxes, by interval arithmetic. They hold every value, however narrow its peak.

They are wider than need be where a variable stands more than once, by an amount that shrinks with the box.
"""

import ast
import functools
import itertools
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from catpipe.schema import expressions
from catpipe.schema.arrays import Array

Bounds = tuple[Any, Any]


def bounds(text: str, **variables: Bounds) -> tuple[Array, Array]:
    """The least and the most of a canonical formula, given those of its variables. NaN stands for not known."""
    with np.errstate(all="ignore"):
        low, high = _bounds(expressions.tree(text), variables)
    return np.asarray(low, float), np.asarray(high, float)


def _bounds(node: ast.expr, scope: Mapping[str, Bounds]) -> Bounds:
    def inner(*nodes: ast.expr) -> list[Bounds]:
        return [_bounds(child, scope) for child in nodes]

    match node:
        case ast.Name(id=name) if name in scope:
            return scope[name]
        case ast.Name(id=name):
            return (np.float64(expressions.CONSTANTS[name]),) * 2
        case ast.Constant(value=int() | float() as value):
            return (np.float64(value),) * 2
        case ast.BinOp(left, op, right):
            return _RULES[type(op)](*inner(left, right))
        case ast.UnaryOp(op, operand):
            return _RULES[type(op)](*inner(operand))
        case ast.BoolOp(op, values):
            return functools.reduce(_RULES[type(op)], map(_truth, inner(*values)))
        case ast.Compare(left, ops, others):
            pairs = zip(ops, itertools.pairwise(inner(left, *others)), strict=True)
            return functools.reduce(_RULES[ast.And], [_RULES[type(op)](*pair) for op, pair in pairs])
    assert isinstance(node, ast.Call) and isinstance(node.func, ast.Name)
    name = node.func.id
    return _RULES[name](*inner(*node.args)) if name in _RULES else _monotonic(name, *inner(*node.args))


def _hull(*values: Any) -> Bounds:
    return functools.reduce(np.fmin, values), functools.reduce(np.fmax, values)


def _corners(function: Callable[..., Any], *arguments: Bounds) -> Bounds:
    """For a function that is monotonic in each argument."""
    ends = [own[:1] if own[0] is own[1] else own for own in arguments]
    return _hull(*itertools.starmap(function, itertools.product(*ends)))


def _monotonic(name: str, *arguments: Bounds) -> Bounds:
    if name in _DOMAINS:
        arguments = (_corners(lambda end: np.clip(end, *_DOMAINS[name]), *arguments),)
    return _corners(expressions.FUNCTIONS[name][0], *arguments)


def _where(condition: Bounds, then: Bounds, otherwise: Bounds) -> Bounds:
    surely, maybe = _truth(condition)
    return _hull(*(np.where(own, a, b) for own in (surely, maybe) for a, b in zip(then, otherwise, strict=True)))


def _unless(broken: Any, instead: Bounds, usual: Bounds) -> Bounds:
    return np.where(broken, instead[0], usual[0]), np.where(broken, instead[1], usual[1])


def _holds_zero(a: Bounds) -> Any:
    return (a[0] <= 0) & (a[1] >= 0)


def _truth(a: Bounds) -> Bounds:
    return 1.0 - _holds_zero(a), 1.0 - ((a[0] == 0) & (a[1] == 0))


def _not(a: Bounds) -> Bounds:
    surely, maybe = _truth(a)
    return 1 - maybe, 1 - surely


def _minus(a: Bounds, b: Bounds) -> Bounds:
    return a[0] - b[1], a[1] - b[0]


def _abs(a: Bounds) -> Bounds:
    return np.maximum(np.maximum(a[0], -a[1]), 0), np.maximum(-a[0], a[1])


def _divide(a: Bounds, b: Bounds) -> Bounds:
    return _unless((b[0] < 0) & (b[1] >= 0), _ANY, _corners(np.divide, a, b))


def _power(a: Bounds, b: Bounds) -> Bounds:
    if np.ndim(b[0]) or b[0] != b[1] or b[0] % 1:
        return _corners(np.power, (np.maximum(a[0], 0), a[1]), b)
    base = a if b[0] % 2 else _abs(a)
    raised = _hull(base[0] ** abs(b[0]), base[1] ** abs(b[0]))
    return raised if b[0] >= 0 else _divide((1.0, 1.0), raised)


def _modulo(a: Bounds, b: Bounds) -> Bounds:
    fewest, most = _monotonic("floor", _divide(a, b))
    return _unless(fewest != most, _hull(0.0, *b), _minus(a, _corners(np.multiply, (fewest, fewest), b)))


def _passes(a: Bounds, phase: float, period: float) -> Any:
    return np.floor((a[0] - phase) / period) != np.floor((a[1] - phase) / period)


def _wave(name: str, crest: float, a: Bounds) -> Bounds:
    low, high = _monotonic(name, a)
    return np.where(_passes(a, crest + np.pi, 2 * np.pi), -1, low), np.where(_passes(a, crest, 2 * np.pi), 1, high)


def _compare(test: Callable[[Any, Any], Any], a: Bounds, b: Bounds) -> Bounds:
    return _hull(1.0 * test(a[0], b[1]), 1.0 * test(a[1], b[0]))


_ANY = (-np.inf, np.inf)
_DOMAINS = {
    **dict.fromkeys(("sqrt", "log", "ln", "log10", "log2"), (0.0, np.inf)),
    **dict.fromkeys(("asin", "acos", "arcsin", "arccos"), (-1.0, 1.0)),
    "log1p": (-1.0, np.inf),
}
# A function that is not here must be monotonic in each of its arguments.
_RULES: dict[Any, Callable[..., Bounds]] = {
    ast.Add: lambda a, b: (a[0] + b[0], a[1] + b[1]),
    ast.Sub: _minus,
    ast.Mult: functools.partial(_corners, np.multiply),
    ast.Div: _divide,
    ast.Pow: _power,
    ast.Mod: _modulo,
    ast.USub: functools.partial(_corners, np.negative),
    ast.UAdd: lambda a: a,
    ast.Not: _not,
    ast.And: functools.partial(_monotonic, "min"),
    ast.Or: functools.partial(_monotonic, "max"),
    ast.Lt: functools.partial(_compare, np.less),
    ast.LtE: functools.partial(_compare, np.less_equal),
    ast.Gt: functools.partial(_compare, np.greater),
    ast.GtE: functools.partial(_compare, np.greater_equal),
    ast.Eq: lambda a, b: _not(_minus(a, b)),
    ast.NotEq: lambda a, b: _truth(_minus(a, b)),
    "abs": _abs,
    "sin": functools.partial(_wave, "sin", np.pi / 2),
    "cos": functools.partial(_wave, "cos", 0.0),
    "tan": lambda a: _unless(_passes(a, np.pi / 2, np.pi), _ANY, _monotonic("tan", a)),
    "cosh": lambda a: _monotonic("cosh", _abs(a)),
    "hypot": lambda a, b: _monotonic("hypot", _abs(a), _abs(b)),
    "atan2": lambda y, x: _unless(_holds_zero(y) & (x[0] <= 0), (-np.pi, np.pi), _monotonic("atan2", y, x)),
    "where": _where,
}
