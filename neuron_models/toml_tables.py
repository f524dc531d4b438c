"""Reads the TOML files that users write: networks and boards."""

import tomllib
from collections.abc import Collection, Iterable
from typing import Any

from .errors import InputError, newer_format, unknown
from .files import PathLike, read_text


def read_toml(path: PathLike, format_version: int) -> dict[str, Any]:
    try:
        document = tomllib.loads(read_text(path))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"{path}: not valid TOML: {error}.") from None
    if (version := document.get("format_version", format_version)) != format_version:
        raise newer_format(str(path), version, format_version)
    return document


def as_table(name: str, entry: object) -> dict[str, Any]:
    if not isinstance(entry, dict):
        raise InputError(f"{name} must be a table of keys and values, not {str(entry)[:40]!r}.")
    return entry


def check_keys(entry: dict[str, Any], known: Collection[str], required: Iterable[str]) -> None:
    for key in entry:
        if key not in known:
            raise unknown("key", key, known)
    for key in required:
        if key not in entry:
            raise InputError(f"the key {key!r} is missing. Add it.")
