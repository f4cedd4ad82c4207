"""Take the sizes of a given design, such as a vendor's quote, and refuse what cannot be judged."""

from collections.abc import Mapping

from towerbench.base.errors import InputError
from towerbench.sim.battery import Battery
from towerbench.sim.capacities import Capacities
from towerbench.sim.history import History
from towerbench.sim.site import Site
from towerbench.sim.sources import SOURCES
from towerbench.sizing.economics import purchases_of

_LARGEST = 1e9


def quoted_capacities(
    site: Site, history: History, battery: Battery, sizes: Mapping[str, float | None]
) -> Capacities:
    """A size counts what is installed, and one that is None is just that."""
    found = {}
    for key, terms in zip(Capacities._fields, purchases_of(site, battery).values(), strict=True):
        size = sizes.get(key)
        found[key] = size = terms.installed if size is None else float(size)
        if not 0 <= size <= _LARGEST:
            raise InputError(f"{key} cannot be {size:g}", remedy="Give 0, or a size above it.")
        if size < terms.installed:
            raise InputError(
                f"{key} is {size:g}, and the site file has {terms.installed:g} installed",
                remedy="Give the whole size, with what is installed.",
            )
    capacities = Capacities(**found)
    for source in (each for each in SOURCES if capacities[each.column]):
        table, name = getattr(site, source.name), source.name
        if table is None:
            raise InputError(
                f"the design has a {source.label}, and the site file no [{name}] table",
                remedy="Add one, with its prices.",
            )
        if source.output_series and not getattr(history, source.output_series).any():
            if table.max_kw == 0:
                raise InputError(
                    f"the design has {source.label}, which {name}.max_kw = 0 leaves out",
                    remedy="Remove that key from the site file.",
                )
            raise InputError(
                f"the design has {source.label}, and the history gives it no output",
                remedy="Add its weather to the files under [history].",
            )
    return capacities
