"""A what-if: the sites that `--vary` makes of one site file, and the record of their designs."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Any, Literal

from towerbench.base.errors import InputError
from towerbench.base.settings import Model
from towerbench.inputs.bundle import files_of
from towerbench.inputs.messages import Messages
from towerbench.inputs.overrides import Override, SiteTemplate
from towerbench.inputs.site_keys import SiteKey
from towerbench.sim.study import Design
from towerbench.sizing.many_sites import SiteOutcome, SizedSite
from towerbench.sizing.site_lists import ListedSite, safe_folder_names

MAX_STUDIES = 200
_TOKEN = re.compile(r"""(?<![^\s,\[{=])(?:"[^"]*"|'[^']*')|.""", re.DOTALL)


class WhatIfStudy(Model):
    """One combination of values, and how sizing it ended."""

    values: dict[str, Any]  # By dotted key. Infinity is "inf", and a key that is left out is None.
    labels: tuple[str, ...]  # The same, as they were typed.
    folder: str
    status: str
    reused: bool
    message: str  # Its warnings, or its error.
    # From the study before, where that differs in the first key alone.
    lifetime_cost_change: float | None
    recommended: Design | None


class WhatIf(Model):
    """The file what_if.json. The first of its keys changes fastest."""

    format: Literal["towerbench what-if"] = "towerbench what-if"
    format_version: Literal[1] = 1
    name: str
    currency: str
    keys: tuple[str, ...]
    warnings: tuple[str, ...]
    studies: tuple[WhatIfStudy, ...]


def _split(text: str) -> list[str]:
    """Split at the commas that are outside brackets and quotes."""
    parts, depth = [""], 0
    for token in _TOKEN.findall(text):
        depth += (token in ("[", "{")) - (token in ("]", "}"))
        if token == "," and not depth:
            parts.append("")
        else:
            parts[-1] += token
    return [part.strip() for part in parts]


def _choices(flag: str) -> dict[str, Override]:
    """Read KEY=A,B,C as an override for each value, by its text."""
    dotted, _, values = flag.partition("=")
    place, texts = f"--vary {flag}", _split(values)
    try:
        key = SiteKey.named(dotted)
        if not all(texts):
            raise InputError("a value is missing", remedy=f"Write --vary {key}=A,B,C.")
        if len(texts) > MAX_STUDIES:
            raise InputError(f"past the limit of {MAX_STUDIES} studies", remedy="Give fewer.")
        choices: dict[str, Override] = {}
        for text in texts:
            place = f"--vary {key}={text}"
            value = key.value_of(text)
            if any(value == other.value for other in choices.values()):
                hint = " Commas part the values, so write decimals with a point."
                raise InputError("given twice", remedy="Give each once." + hint * key.is_number)
            choices[text] = Override(key, value, place)
    except InputError as error:
        raise InputError(str(error), place=place) from None
    return choices


@dataclass(frozen=True)
class Variation:
    """Every combination of the values of some keys, each as a site that has been checked."""

    name: str
    currency: str
    combinations: Sequence[dict[str, Override]]  # Each by KEY=TEXT.
    sites: Sequence[ListedSite]

    @classmethod
    def of(cls, site_file: Path, flags: Sequence[str], battery: str | None) -> "Variation":
        choices = list(map(_choices, flags))
        keys = [next(iter(each.values())).key for each in choices]
        if twice := [key for key in keys if keys.count(key) > 1]:
            remedy = "Give all its values in one flag."
            raise InputError("given twice", place=f"--vary {twice[0]}", remedy=remedy)
        if (count := math.prod(map(len, choices))) > MAX_STUDIES:
            cause = f"these values make {count:,} studies, past the limit of {MAX_STUDIES}"
            raise InputError(cause, place="--vary", remedy="Give fewer.")
        combinations = [
            {f"{each.key}={text}": each for text, each in reversed(chosen)}
            for chosen in product(*(each.items() for each in reversed(choices)))
        ]
        template, sites = SiteTemplate(site_file), []
        folders = safe_folder_names([",".join(each) for each in combinations])
        for combination, folder in zip(combinations, folders, strict=True):
            overrides = list(combination.values())
            site = template.site(overrides)
            site.studied_batteries(battery)
            files_of(site, site_file.parent)
            cautions = tuple(template.cautions(overrides, battery))
            sites.append(ListedSite(site_file, folder, site, cautions))
        return cls(site.name, site.currency, combinations, sites)

    def _warnings(self, outcomes: Sequence[SiteOutcome]) -> list[str]:
        """Give each warning once, and name its study unless all have it."""
        messages = Messages()
        for site in self.sites:
            for text in site.cautions:
                messages.warn(text)
        sized = {
            ", ".join(combination): outcome.result.warnings
            for combination, outcome in zip(self.combinations, outcomes, strict=True)
            if isinstance(outcome.result, SizedSite)
        }
        for text in dict.fromkeys(text for warnings in sized.values() for text in warnings):
            first, *others = (case for case, warnings in sized.items() if text in warnings)
            more = f" and {len(others)} more" if others else ""
            messages.warn(text if len(others) + 1 == len(sized) else f"With {first}{more}: {text}")
        return messages.warnings

    def record(self, outcomes: Sequence[SiteOutcome]) -> WhatIf:
        """Gather the outcomes, which are in the order of `sites`."""
        studies: list[WhatIfStudy] = []
        for combination, outcome in zip(self.combinations, outcomes, strict=True):
            labels = tuple(text.partition("=")[2] for text in combination)
            design = outcome.design
            follows = studies and studies[-1].labels[1:] == labels[1:]
            before = studies[-1].recommended if follows else None
            change = design.lifetime_cost - before.lifetime_cost if design and before else None
            given = {str(each.key): each.value for each in combination.values()}
            studies.append(
                WhatIfStudy(
                    values={key: "inf" if v == math.inf else v for key, v in given.items()},
                    labels=labels,
                    folder=outcome.folder.name,
                    status=outcome.status,
                    reused=outcome.reused,
                    message=outcome.message,
                    lifetime_cost_change=change,
                    recommended=design,
                )
            )
        return WhatIf(
            name=self.name,
            currency=self.currency,
            keys=tuple(studies[0].values),
            warnings=tuple(self._warnings(outcomes)),
            studies=tuple(studies),
        )
