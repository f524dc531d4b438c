"""Arithmetic expressions in Brian2's spelling, parsed to trees and never executed."""

import ast
import math
import operator
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from fractions import Fraction
from functools import reduce
from typing import Any
from weakref import WeakValueDictionary

import numpy as np

from .errors import InputError, unknown

UNITS = {
    "us": Fraction(1, 1000),
    "ms": Fraction(1),
    "second": Fraction(1000),
    "Hz": Fraction(1, 1000),
    "kHz": Fraction(1),
}
"""The units that an expression may name. Time is counted in milliseconds."""

CONDITIONS = frozenset({"less", "less_equal", "equal", "and", "or", "not"})
MAX_POWER = 8
MAX_TERMS = 300


@dataclass(frozen=True, eq=False)
class Expression:
    """A node of a tree. Made through `make`, equal trees are one object, and so are shared."""

    kind: str
    operands: tuple["Expression", ...]
    value: Any
    """The `Fraction` of a number, or the name of a variable."""


_MADE: WeakValueDictionary[object, Expression] = WeakValueDictionary()

_FUNCTIONS: dict[str, Callable[..., Any]] = {
    "add": operator.add,
    "subtract": operator.sub,
    "multiply": operator.mul,
    "divide": operator.truediv,
    "less": operator.lt,
    "less_equal": operator.le,
    "equal": operator.eq,
    "and": np.logical_and,
    "or": np.logical_or,
    "not": np.logical_not,
    "select": np.where,
    "floor": np.floor,
}
_ARITHMETIC = {ast.Add: "add", ast.Sub: "subtract", ast.Mult: "multiply", ast.Div: "divide"}


def make(kind: str, *operands: Expression, value: Any = None) -> Expression:
    """A node; arithmetic on numbers alone is done at once, exactly."""
    if kind == "divide" and operands[1].kind == "number" and operands[1].value == 0:
        raise InputError("it divides by zero.")
    if kind in _ARITHMETIC.values() and all(operand.kind == "number" for operand in operands):
        return number(_FUNCTIONS[kind](*(operand.value for operand in operands)))
    return _MADE.setdefault((kind, operands, value), Expression(kind, operands, value))


def number(value: Fraction | int) -> Expression:
    return make("number", value=Fraction(value))


def variable(name: str) -> Expression:
    return make("variable", value=name)


def product(factors: Iterable[Expression]) -> Expression:
    return reduce(lambda left, right: make("multiply", left, right), factors)


def in_order(roots: Iterable[Expression]) -> list[Expression]:
    """Every node under `roots` once, each after its operands."""
    ordered: dict[Expression, None] = {}
    pending = [(root, False) for root in reversed(list(roots))]
    while pending:
        node, operands_done = pending.pop()
        if operands_done:
            ordered[node] = None
        elif node not in ordered:
            pending.append((node, True))
            pending.extend((operand, False) for operand in reversed(node.operands))
    return list(ordered)


def variables_in(*roots: Expression) -> list[str]:
    return [node.value for node in in_order(roots) if node.kind == "variable"]


def evaluate(root: Expression, values: Mapping[str, Any]) -> Any:
    """The expression in floating point, element by element."""
    results: dict[Expression, Any] = {}
    with np.errstate(all="ignore"):
        for node in in_order([root]):
            if node.kind == "number":
                results[node] = np.float64(node.value)
            elif node.kind == "variable":
                results[node] = values[node.value]
            else:
                results[node] = _FUNCTIONS[node.kind](*(results[item] for item in node.operands))
    return results[root]


def parse(text: str, scope: Mapping[str, Expression]) -> Expression:
    """Parse `text`, putting for each name what `scope` holds under it."""
    try:
        tree = ast.parse(text.strip(), mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        raise InputError(f"cannot read {text!r} as an expression. Check its brackets.") from None
    if sum(isinstance(node, ast.expr) for node in ast.walk(tree)) > MAX_TERMS:
        raise InputError(f"an expression has over {MAX_TERMS} terms. Split it into named parts.")
    return _convert(tree, scope)


def _convert(tree: ast.expr, scope: Mapping[str, Expression]) -> Expression:
    def convert(child: ast.expr) -> Expression:
        return _convert(child, scope)

    match tree:
        case ast.Constant(value=int() | float() as value) if abs(value) < math.inf:
            return number(Fraction(repr(value + 0)))
        case ast.Name(id=name) if name in scope:
            return scope[name]
        case ast.Name(id=name) if name in UNITS:
            return number(UNITS[name])
        case ast.Name(id=name):
            raise unknown("name", name, [*scope, *UNITS])
        case ast.UnaryOp(op=ast.UAdd()):
            return convert(tree.operand)
        case ast.UnaryOp(op=ast.USub()):
            return make("multiply", number(-1), convert(tree.operand))
        case ast.UnaryOp(op=ast.Not()):
            return make("not", condition(convert(tree.operand)))
        case ast.BinOp(op=ast.Pow()):
            return _power(convert(tree.left), convert(tree.right))
        case ast.BinOp() if type(tree.op) in _ARITHMETIC:
            return make(_ARITHMETIC[type(tree.op)], convert(tree.left), convert(tree.right))
        case ast.BoolOp():
            kind = "and" if isinstance(tree.op, ast.And) else "or"
            terms = (condition(convert(term)) for term in tree.values)
            return reduce(lambda left, right: make(kind, left, right), terms)
        case ast.Compare(
            ops=[ast.Lt() | ast.LtE() | ast.Gt() | ast.GtE() | ast.Eq() | ast.NotEq()]
        ):
            return _comparison(tree.ops[0], convert(tree.left), convert(tree.comparators[0]))
        case ast.Call(func=ast.Name(id="int"), args=[argument], keywords=[]):
            return condition(convert(argument))
        case ast.Call(func=ast.Name(id="abs"), args=[argument], keywords=[]):
            inner = convert(argument)
            negated = make("subtract", number(0), inner)
            return make("select", make("less", inner, number(0)), negated, inner)
        case ast.Call(func=ast.Name(id="clip"), args=[_, _, _], keywords=[]):
            inner, low, high = map(convert, tree.args)
            raised = make("select", make("less", inner, low), low, inner)
            return make("select", make("less", high, raised), high, raised)
    raise InputError(
        f"{ast.unparse(tree)!r} is not supported. Use finite numbers, + - * /, whole powers, "
        "single comparisons, and, or, not, abs(x), clip(x, low, high) and int(condition)."
    )


def condition(node: Expression) -> Expression:
    if node.kind not in CONDITIONS:
        raise InputError("a number stands where a condition is needed. Compare it, as in v > 30.")
    return node


def _power(base: Expression, exponent: Expression) -> Expression:
    if exponent.kind != "number" or exponent.value not in range(-MAX_POWER, MAX_POWER + 1):
        raise InputError(f"a power must be a whole number from -{MAX_POWER} to {MAX_POWER}.")
    count = abs(int(exponent.value))
    raised = product([base] * count) if count else number(1)
    return raised if exponent.value >= 0 else make("divide", number(1), raised)


def _comparison(relation: ast.cmpop, left: Expression, right: Expression) -> Expression:
    if isinstance(relation, ast.Eq | ast.NotEq):
        equal = make("equal", left, right)
        return equal if isinstance(relation, ast.Eq) else make("not", equal)
    if isinstance(relation, ast.Gt | ast.GtE):
        left, right = right, left
    return make("less" if isinstance(relation, ast.Lt | ast.Gt) else "less_equal", left, right)
