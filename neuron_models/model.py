"""A neuron model: equations, a threshold and a reset, as Brian2 spells them."""

import keyword
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

from .errors import InputError, located, unknown
from .expressions import UNITS

METHODS = ("euler", "sequential")
_RESERVED = {"t", "dt", "i", "j", "N", "xi", "lastspike", "not_refractory", "abs", "clip", "int"}
# These are keys of a population in a network file, beside its variables.
_RESERVED |= {"model", "size", "values", "format", "formats"}
_DECLARATION = re.compile(
    r"(?:d(?P<derivative>\w+)\s*/\s*dt|(?P<name>\w+))\s*(?:=(?P<expression>[^:]+))?"
    r":\s*(?P<unit>.+?)\s*(?:\((?P<flag>[a-z ]+)\))?",
    re.ASCII,
)
_ASSIGNMENT = re.compile(r"(\w+)\s*([-+*/]?)=(?!=)(.+)")


@dataclass(frozen=True)
class Declaration:
    """One line of the equations."""

    name: str
    kind: str
    """"derivative", "subexpression" or "parameter"."""
    expression: str
    unless_refractory: bool


@dataclass(frozen=True)
class NeuronModel:
    """Variables are dimensionless (`: 1`); time enters through units such as `ms`."""

    equations: str
    threshold: str
    reset: str = ""
    refractory: str | None = None
    """A time, which may depend on parameters: "2*ms", "t_ref*ms"."""
    method: str = "euler"
    """"euler", or "sequential", where each equation sees the new values of those above it."""
    defaults: Mapping[str, float | str] = field(default_factory=dict)
    """A number, or an expression in the variables declared or defaulted before it."""
    drive: str | None = None
    """The parameter that `verify` nudges by one bit. Without one it nudges the initial state."""

    def __post_init__(self) -> None:
        for name in ("equations", "threshold", "reset", "refractory", "method", "drive"):
            text = getattr(self, name)
            if not isinstance(text, str) and not (text is None and name in ("refractory", "drive")):
                raise InputError(f"{name} must be text, not {text!r}.")
        if self.method not in METHODS:
            raise unknown("method", self.method, METHODS)
        if not self.state:
            raise InputError("the equations change nothing. Add one such as dv/dt = -v/ms : 1.")
        for name in self.defaults:
            if name not in self.variables:
                raise unknown("variable in defaults", name, self.variables)
        if self.drive is not None and self.drive not in self.parameters:
            raise unknown("drive parameter", self.drive, self.parameters)

    @cached_property
    def declarations(self) -> tuple[Declaration, ...]:
        found: dict[str, Declaration] = {}
        for line in _lines(self.equations):
            with located(f"equation {line!r}"):
                declaration = _parse_declaration(line)
                if declaration.name in found:
                    raise InputError(f"{declaration.name} is declared twice. Remove one.")
                if declaration.unless_refractory and self.refractory is None:
                    raise InputError("the model has no refractory period. Give it one.")
            found[declaration.name] = declaration
        return tuple(found.values())

    @cached_property
    def variables(self) -> tuple[str, ...]:
        """Everything that has a value for each neuron."""
        return tuple(item.name for item in self.declarations if item.kind != "subexpression")

    @cached_property
    def assignments(self) -> tuple[tuple[str, str], ...]:
        """The reset, as pairs of a variable and the expression that it becomes."""
        pairs = []
        for line in _lines(self.reset):
            match = _ASSIGNMENT.fullmatch(line)
            with located(f"reset {line!r}"):
                if not match:
                    raise InputError("not an assignment. Write one such as v = c or u += d.")
                name, operator, right = match.groups()
                if name not in self.variables:
                    raise unknown("variable", name, self.variables)
            pairs.append((name, f"{name} {operator} ({right})" if operator else right))
        return tuple(pairs)

    @cached_property
    def state(self) -> tuple[str, ...]:
        """The variables that the equations or the reset change."""
        changed = {item.name for item in self.declarations if item.kind == "derivative"}
        changed |= {name for name, _ in self.assignments}
        return tuple(name for name in self.variables if name in changed)

    @cached_property
    def parameters(self) -> tuple[str, ...]:
        return tuple(name for name in self.variables if name not in self.state)


def _lines(text: str) -> list[str]:
    parts = (part for line in text.splitlines() for part in line.partition("#")[0].split(";"))
    return [part.strip() for part in parts if part.strip()]


def _parse_declaration(line: str) -> Declaration:
    match = _DECLARATION.fullmatch(line)
    if not match or (match["derivative"] and not match["expression"]):
        raise InputError("write 'dx/dt = ... : 1', 'x = ... : 1' or 'x : 1', each on one line.")
    name = match["derivative"] or match["name"]
    if not name[0].isalpha() or name in _RESERVED or name in UNITS or keyword.iskeyword(name):
        raise InputError(f"{name!r} cannot name a variable. Choose another name.")
    if match["unit"] != "1":
        raise InputError(f"its unit is {match['unit']}. Scale the variable so that it is ': 1'.")
    if match["derivative"]:
        kind, flags = "derivative", ["unless refractory"]
    else:
        kind, flags = ("subexpression", []) if match["expression"] else ("parameter", ["constant"])
    if match["flag"] and match["flag"] not in flags:
        raise unknown(f"flag for a {kind}", match["flag"], flags)
    expression = (match["expression"] or "").strip()
    return Declaration(name, kind, expression, match["flag"] == "unless refractory")
