"""Users' formulas. They are parsed to a tree and walked; nothing is ever passed to `eval`."""

import ast
import functools
import math
import warnings
from collections.abc import Callable, Collection, Mapping
from typing import Any

import numpy as np

from catpipe.errors import CatpipeError, suggest
from catpipe.schema.arrays import Array

MAX_LENGTH = 2000


def _special(name: str) -> Callable[[Any], Any]:
    def call(x: Any) -> Any:
        import scipy.special

        return getattr(scipy.special, name)(x)

    return call


_NUMPY = "sin cos tan sinh cosh tanh arcsin arccos arctan exp expm1 log log10 log2 log1p sqrt abs sign floor ceil"
FUNCTIONS: dict[str, tuple[Callable[..., Any], int]] = {
    **{name: (getattr(np, name), 1) for name in _NUMPY.split()},
    **{name: (_special(name), 1) for name in ("erf", "erfc")},
    "asin": (np.arcsin, 1),
    "acos": (np.arccos, 1),
    "atan": (np.arctan, 1),
    "ln": (np.log, 1),
    "heaviside": (lambda x: np.heaviside(x, 1.0), 1),
    "atan2": (np.arctan2, 2),
    "hypot": (np.hypot, 2),
    "min": (np.minimum, 2),
    "max": (np.maximum, 2),
    "where": (np.where, 3),
}
CONSTANTS = {"pi": math.pi, "e": math.e}
VARIABLES = ("x", "y", "z", "t")

_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
    ast.Mod: np.mod,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
    ast.Not: np.logical_not,
    ast.And: np.logical_and,
    ast.Or: np.logical_or,
    ast.Lt: np.less,
    ast.LtE: np.less_equal,
    ast.Gt: np.greater,
    ast.GtE: np.greater_equal,
    ast.Eq: np.equal,
    ast.NotEq: np.not_equal,
}
_TYPOGRAPHY = str.maketrans({"^": "**", "−": "-", "×": "*", "·": "*", "π": "pi"})


def canonical(text: str, parameters: Mapping[str, float], variables: Collection[str] = ()) -> str:
    """Check a formula and spell it in one way, with the parameters' values in place of their names."""
    if len(text) > MAX_LENGTH:
        raise CatpipeError(f"an expression may have {MAX_LENGTH} characters at most; shorten it")
    try:
        with warnings.catch_warnings(action="ignore"):
            parsed = ast.parse(" ".join(text.translate(_TYPOGRAPHY).split()), mode="eval").body
        spelled = ast.unparse(_checked(parsed, parameters, variables))
    except (SyntaxError, RecursionError, MemoryError, OverflowError):
        raise CatpipeError(f"cannot read {text!r}; write arithmetic such as 2*x^2 + sin(t)") from None
    except CatpipeError as error:
        raise CatpipeError(f"in {text!r}: {error}") from None
    if names(spelled):
        return spelled
    value = float(evaluate(spelled))
    if not math.isfinite(value):
        raise CatpipeError(f"{text!r} is not finite; give a finite value")
    return ast.unparse(_literal(value))


def _literal(value: float) -> ast.expr:
    size = abs(float(value))
    node = ast.Constant(int(size) if size.is_integer() and size < 1e15 else size)
    return ast.UnaryOp(ast.USub(), node) if value < 0 else node


def _checked(node: ast.expr, parameters: Mapping[str, float], variables: Collection[str]) -> ast.expr:
    def inner(child: ast.expr) -> ast.expr:
        return _checked(child, parameters, variables)

    match node:
        case ast.Constant(value=int() | float() as value) if not isinstance(value, bool):
            return _literal(value)
        case ast.Name(id=name) if name in parameters:
            return _literal(parameters[name])
        case ast.Name(id=name) if name in variables or name in CONSTANTS:
            return node
        case ast.Name(id=name):
            raise CatpipeError(f"'{name}' is not known here; {suggest(name, [*variables, *parameters, 'pi'])}")
        case ast.BinOp(left, op, right) if type(op) in _OPERATORS:
            return ast.BinOp(inner(left), op, inner(right))
        case ast.UnaryOp(op, operand) if type(op) in _OPERATORS:
            return ast.UnaryOp(op, inner(operand))
        case ast.BoolOp(op, values):
            return ast.BoolOp(op, [inner(value) for value in values])
        case ast.Compare(left, ops, others) if all(type(op) in _OPERATORS for op in ops):
            return ast.Compare(inner(left), ops, [inner(other) for other in others])
        case ast.Call(ast.Name(id=name) as function, args, []):
            if name not in FUNCTIONS:
                raise CatpipeError(f"there is no function '{name}'; {suggest(name, FUNCTIONS)}")
            if len(args) != FUNCTIONS[name][1]:
                raise CatpipeError(f"give {name} {FUNCTIONS[name][1]} argument(s)")
            return ast.Call(function, [inner(arg) for arg in args], [])
        case ast.Tuple():
            raise CatpipeError("write decimals with a point, and lists in [brackets]")
    raise CatpipeError("use only numbers, names, + - * / ^ %, comparisons and functions")


@functools.lru_cache(maxsize=4096)
def tree(text: str) -> ast.expr:
    return ast.parse(text, mode="eval").body


def names(text: str) -> frozenset[str]:
    """The variables in a canonical formula."""
    return _names(tree(text))


@functools.lru_cache(maxsize=4096)
def _names(node: ast.AST) -> frozenset[str]:
    return frozenset(own.id for own in ast.walk(node) if isinstance(own, ast.Name) and own.id in VARIABLES)


def parts(text: str, variable: str) -> list[str]:
    """The largest parts of a canonical formula that depend on this variable alone."""

    def within(node: ast.AST) -> list[str]:
        if _names(node) == {variable}:
            return [ast.unparse(node)]
        return [part for child in ast.iter_child_nodes(node) if variable in _names(child) for part in within(child)]

    return within(tree(text))


def apart_from(text: str, variable: str) -> list[str]:
    """The terms and factors of a canonical formula, taken apart as far as that frees them of the variable."""

    def within(node: ast.expr) -> list[str]:
        match node:
            case ast.BinOp(left, ast.Add() | ast.Sub() | ast.Mult() | ast.Div(), right) if variable in _names(node):
                return within(left) + within(right)
            case ast.UnaryOp(ast.USub(), operand):
                return within(operand)
        return [ast.unparse(node)]

    return within(tree(text))


def evaluate(text: str, **variables: Any) -> Array:
    """The values of a canonical formula, broadcast over the variables that it uses."""
    with np.errstate(all="ignore"):
        return _value(tree(text), CONSTANTS | variables)


def _value(node: ast.expr, scope: Mapping[str, Any]) -> Array:
    result: Any
    match node:
        case ast.Constant(value):
            result = value
        case ast.Name(id=name):
            result = scope[name]
        case ast.BinOp(left, op, right):
            result = _OPERATORS[type(op)](_value(left, scope), _value(right, scope))
        case ast.UnaryOp(op, operand):
            result = _OPERATORS[type(op)](_value(operand, scope))
        case ast.BoolOp(op, values):
            result = functools.reduce(_OPERATORS[type(op)], [_value(value, scope) for value in values])
        case ast.Compare(left, ops, others):
            terms = [_value(term, scope) for term in (left, *others)]
            links = [_OPERATORS[type(op)](terms[i], terms[i + 1]) for i, op in enumerate(ops)]
            result = functools.reduce(np.logical_and, links)
        case ast.Call(ast.Name(id=name), args):
            result = FUNCTIONS[name][0](*(_value(arg, scope) for arg in args))
        case _:
            raise CatpipeError(f"{ast.unparse(node)!r} is not arithmetic")
    return np.asarray(result, dtype=float)
