"""Make sites from one site file, by overriding its keys before they are checked."""

from collections.abc import Iterator, Sequence
from copy import deepcopy
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from towerbench.base.errors import InputError
from towerbench.base.files import read_text
from towerbench.base.settings import MAX_SETTINGS_BYTES, parse_toml, validate
from towerbench.inputs.paths import expand
from towerbench.inputs.site_keys import SiteKey
from towerbench.sim.battery import STUDIED_BY_DEFAULT
from towerbench.sim.site import Site


@dataclass(frozen=True)
class Override:
    """A value for a key, or None to leave the key out. `place` is where the user gave it."""

    key: SiteKey
    value: Any
    place: str


def _apply(data: dict[str, Any], override: Override) -> None:
    table: Any = data
    *tables, last = override.key.path
    try:
        for part in tables:
            if override.value is None and isinstance(part, str) and part not in table:
                return
            table = table[part] if isinstance(part, int) else table.setdefault(part, {})
        if override.value is not None:
            table[last] = deepcopy(override.value)
        elif isinstance(last, int) or last in table:
            del table[last]
    except (LookupError, TypeError, AttributeError):
        raise InputError(
            "the site file has no such table", place=override.place, remedy="Add it there."
        ) from None


class SiteTemplate:
    """A site file as it was written. It need not be whole until its overrides are in."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._text = read_text(path, MAX_SETTINGS_BYTES)
        self._data = parse_toml(self._text, path)
        self.currency = str(self._data.get("currency", Site.model_fields["currency"].default))

    def site(self, overrides: Sequence[Override]) -> Site:
        """Return the site. An error names the overrides that cause it, or else the file's line."""
        data = self._with(overrides)
        try:
            site = validate(data, Site, self.path, self._text)
        except InputError as error:
            blamed = [self._blamed(fault, overrides) for fault in self._faults(overrides)]
            raise InputError("\n".join(filter(None, blamed)) or str(error)) from None
        for each in overrides:
            if each.key.path[-1] in ("files", "curve_file") and each.value is not None:
                patterns = each.value if isinstance(each.value, list) else [each.value]
                try:
                    expand(list(map(str, patterns)), self.path.parent)
                except InputError as error:
                    raise InputError(str(error), place=each.place) from None
        return site

    def cautions(self, overrides: Sequence[Override], only: str | None) -> Iterator[str]:
        """Say where an override adds equipment that the file does not have, or prices none.

        `only` is the one battery that is studied, if one is.
        """
        batteries = self._data.get("batteries") or STUDIED_BY_DEFAULT
        for each in overrides:
            table, *rest = each.key.path
            if each.value is None or not rest:
                continue
            if table == "batteries" and only not in (None, rest[0]):
                yield f"{each.key} has no effect, since only {only} is studied."
            if table == "batteries" and not only and rest[0] not in batteries:
                yield (
                    f"{self.path.name} does not study {rest[0]}, so it is added to "
                    f"{', '.join(batteries)}. To study it alone, add --battery {rest[0]}."
                )
            if table in ("backup", "grid") and table not in self._data:
                yield f"{self.path.name} has no [{table}], so one is added, with its defaults."

    def _with(self, overrides: Sequence[Override]) -> dict[str, Any]:
        data = deepcopy(self._data)
        if not data.get("batteries") and any(o.key.path[0] == "batteries" for o in overrides):
            # Or the price of one battery would drop the others from the study.
            data["batteries"] = {name: {} for name in STUDIED_BY_DEFAULT}
        # A table is set before its keys, and left out after them.
        for override in sorted(overrides, key=lambda o: (o.value is None, len(o.key.path))):
            _apply(data, override)
        return data

    def _faults(self, overrides: Sequence[Override]) -> list[str]:
        try:
            validate(self._with(overrides), Site, "")
        except InputError as error:
            return str(error).split("\n")
        return []

    def _blamed(self, fault: str, overrides: Sequence[Override]) -> str | None:
        """Put a fault down to the override of its key, or to those without which it goes."""
        for each in overrides:
            if fault.startswith(f"{each.key}: "):
                return each.place + fault.removeprefix(str(each.key))
        if fault in self._faults([]):
            return None
        needed = [
            each
            for each in overrides
            if fault not in self._faults([other for other in overrides if other is not each])
        ]
        return f"{' with '.join(each.place for each in needed or overrides)}: {fault}"
