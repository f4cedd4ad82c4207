"""Photovoltaic (PV) panels as a source of power: they offer whatever the sun gives."""

from pydantic import Field

from towerbench.sim.input_settings import ArraySettings
from towerbench.sim.sources.source import DispatchStep, Equipment, Source
from towerbench.sim.system import System


class Pv(Equipment, ArraySettings):
    """The [pv] table of site.toml. The default price is that of Dragičević et al. (2014)."""

    cost_per_kw: float = Field(750, gt=0)
    degradation_pct_per_year: float = Field(0, ge=0, le=10)


def offer_kw(system: System, step: DispatchStep) -> float:
    return system.pv_kw * float(step.scenario.pv_pu[step.hour])


SOURCE = Source(
    name="pv",
    label="PV",
    settings=Pv,
    offer_kw=offer_kw,
    starting_sizes=(0, 2, 5, 12, 30, 80),
    largest_size=1000,
    output_series="pv_pu",
)
