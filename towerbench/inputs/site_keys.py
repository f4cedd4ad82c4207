"""The dotted keys of a site file, such as backup.fuel_price, and their values written as text."""

import re
import tomllib
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from types import NoneType, UnionType
from typing import Annotated, Any, Union, get_args, get_origin

from pydantic import BaseModel

from towerbench.base.errors import InputError
from towerbench.base.settings import suggest
from towerbench.inputs.messages import quoted
from towerbench.sim.battery import BUILT_IN
from towerbench.sim.site import Site

_WHOLE = re.compile(r"[-+]?(0|[1-9][0-9]{0,17})")
_FRACTION = re.compile(r"[-+]?((0|[1-9][0-9]*)(\.[0-9]*)?|\.[0-9]+)(e[-+]?[0-9]+)?|inf")


def _bare(annotation: Any) -> Any:
    """Strip a type of its constraints, and of being optional."""
    while get_origin(annotation) in (Annotated, Union, UnionType):
        annotation = next(each for each in get_args(annotation) if each is not NoneType)
    return annotation


def _fields(kind: Any) -> dict[str, Any]:
    """Return the type of each key of a table, and nothing for any other type."""
    if not (isinstance(kind, type) and issubclass(kind, BaseModel)):
        return {}
    return {name: _bare(field.annotation) for name, field in kind.model_fields.items()}


def _in_any_table(name: str) -> Iterator[str]:
    """Yield the keys that a name could be, if its table was left out."""
    for table, kind in _fields(Site).items():
        if get_origin(kind) is dict:
            table, kind = f"{table}.NAME", _bare(get_args(kind)[1])
        if name in _fields(kind):
            yield f"{table}.{name}"


@dataclass(frozen=True)
class SiteKey:
    """A key that a site file can have. A number in its path counts a list's tables from 0."""

    path: tuple[str | int, ...]
    kind: Any  # Its type.

    def __str__(self) -> str:
        return ".".join(str(part + 1) if isinstance(part, int) else part for part in self.path)

    @classmethod
    def named(cls, dotted: str) -> "SiteKey":
        """Find a key, whatever its letter case, or refuse it and suggest another."""
        key = cls((), Site)
        for part in dotted.split("."):
            key = key._inner(part.strip().strip("\"'"))
        return key

    def _inner(self, part: str) -> "SiteKey":
        if not part:
            raise InputError("a name is missing", remedy="Write a key such as load.mean_kw.")
        fields, origin = _fields(self.kind), get_origin(self.kind)
        name = re.sub(r"[\s-]+", "_", part.lower())
        if name in fields:
            return SiteKey((*self.path, name), fields[name])
        if origin is dict:
            own = part.lower() if part.lower() in BUILT_IN else part
            return SiteKey((*self.path, own), _bare(get_args(self.kind)[1]))
        if origin is tuple and _fields(item := _bare(get_args(self.kind)[0])):
            if not re.fullmatch("[1-9][0-9]?", part):
                raise InputError(f"{self} is a list", remedy=f"Number its table, as in {self}.1.")
            return SiteKey((*self.path, int(part) - 1), item)
        if not fields:
            raise InputError(f"{self} has no key {quoted(part)}", remedy=f"Did you mean {self}?")
        remedy = suggest(name, list(fields))
        if not self.path and (elsewhere := list(_in_any_table(name))):
            remedy = f"Did you mean {' or '.join(elsewhere)}?"
        raise InputError("unknown key", remedy=remedy)

    @property
    def is_number(self) -> bool:
        return self.kind in (int, float)

    def value_of(self, text: str) -> Any:
        """Read a value as in TOML, where text needs no quotes. The word none leaves the key out."""
        word = text.lower()
        if word == "none" and self.kind is not str:
            return None
        if self.kind is bool and word in ("true", "false"):
            return word == "true"
        if self.kind is not str and _FRACTION.fullmatch(word):
            return int(word) if _WHOLE.fullmatch(word) else float(word)
        if self.is_number:
            raise InputError(
                f"{quoted(text)} is not a number",
                remedy="Write it with a decimal point, and no unit or thousands separator.",
            )
        if text.startswith(("'", '"') if self.kind is str else ("'", '"', "[", "{")):
            with suppress(ValueError, RecursionError):
                return tomllib.loads(f"value = {text}")["value"]
        return text
