"""Times with units, held exactly as fractions of a millisecond."""

import re
from fractions import Fraction

from .errors import InputError

Time = str | Fraction
"""Text with a unit, such as "0.1 ms", or an exact number of milliseconds."""

_MILLISECONDS = {
    "us": Fraction(1, 1000),
    "\N{MICRO SIGN}s": Fraction(1, 1000),
    "\N{GREEK SMALL LETTER MU}s": Fraction(1, 1000),
    "ms": Fraction(1),
    "s": Fraction(1000),
    "second": Fraction(1000),
    "min": Fraction(60_000),
}
_TIME = re.compile(
    r"\s*([-+]?(?:\d{1,30}\.?\d{0,30}|\.\d{1,30})(?:[eE][-+]?\d\d?)?)\s*\*?\s*(\S*)\s*"
)


def parse_time(name: str, value: object) -> Fraction:
    """`value` in milliseconds. Zero alone needs no unit."""
    if isinstance(value, Fraction):
        milliseconds = value
    else:
        match = _TIME.fullmatch(str(value))
        if not match or (match[2] not in _MILLISECONDS and (match[2] or Fraction(match[1]))):
            raise InputError(
                f"{name} is {value!r}, but a time is a number and a unit (us, ms, s or "
                'min), as in "2 ms".'
            )
        milliseconds = Fraction(match[1]) * _MILLISECONDS.get(match[2], 0)
    if milliseconds < 0:
        raise InputError(f"{name} is {value!r}, but it cannot be negative.")
    return milliseconds


def format_time(milliseconds: Fraction) -> str:
    if milliseconds >= 1000:
        return f"{float(milliseconds / 1000):.15g} s"
    return f"{float(milliseconds):.15g} ms"


def whole_steps(name: str, value: object, dt: Fraction) -> int:
    """How many steps of `dt` make up a time; it is never rounded."""
    milliseconds = parse_time(name, value)
    steps = round(milliseconds / dt)
    # A time computed in floating point, such as 3 * 0.1, is off in its 17th digit.
    if abs(milliseconds / dt - steps) > 1e-9:
        below = milliseconds // dt * dt
        raise InputError(
            f"{name} is {format_time(milliseconds)}, which is not a multiple of the "
            f"{format_time(dt)} step. Use {format_time(below)} or {format_time(below + dt)}, "
            "or change dt."
        )
    return steps
