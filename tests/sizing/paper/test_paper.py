from dataclasses import replace

import numpy as np
import pytest

from tests.support.years import battery_with, made_up_history, site_with
from towerbench.base.errors import InfeasibleError
from towerbench.sim.ageing import count_wear
from towerbench.sim.capacities import Capacities
from towerbench.sim.dispatch import simulate
from towerbench.sim.study import Design
from towerbench.sim.system import System
from towerbench.sizing.business_case import crossover_years
from towerbench.sizing.economics import Economics, compounding_life_years
from towerbench.sizing.paper.study import paper_study, study_battery

# Table I: PV kW, wind kW, kWh and loss a year; then investment, life and wear cost a year.
TABLE_I = {
    "vrla": ((9.49, 2.62, 18.04, 5.5), (18_196, 3.9, 1_295)),
    "li-ion": ((6.51, 4.74, 14.65, 1.2), (27_505, 18.5, 634)),
}
HISTORY = made_up_history()
SMALL = {"scenarios": 27, "budgets": {"load_step": 0.5, "pv_step": 0.25, "wind_step": 0.25}}


def table_cost(name):
    *capacities, loss_pct = TABLE_I[name][0]
    economics = Economics(site_with(), battery_with(name))
    return economics.paper_cost(Capacities(*capacities, backup_kw=0), loss_pct)


@pytest.mark.parametrize("name", TABLE_I)
def test_table_i_follows_from_its_capacities_and_losses(name):
    cost = table_cost(name)
    found = cost.equipment, cost.life_years, cost.wear_per_year
    assert found == pytest.approx(TABLE_I[name][1], rel=0.015)


def test_li_ion_is_cheaper_for_a_site_that_lasts_longer_than_14_years():
    def crossover(costs):
        vrla, li_ion = (
            Design.model_construct(equipment_cost=c.equipment, wear_cost_per_year=c.wear_per_year)
            for c in costs
        )
        return crossover_years([vrla, li_ion], vrla, site_with())

    vrla, li_ion = costs = [table_cost(name) for name in TABLE_I]
    assert int(crossover(costs)) == 14
    assert vrla.over(14) < li_ion.over(14) and li_ion.over(15) < vrla.over(15)
    # The paper rounds each life to a tenth of a year before it divides.
    rounded = [
        replace(c, wear_per_year=c.wear_per_year * c.life_years / round(c.life_years, 1))
        for c in costs
    ]
    assert crossover(rounded) == pytest.approx(14, rel=0.015)


def test_life_is_defined_for_any_loss():
    lives = [compounding_life_years(loss) for loss in (0, 20 - 1e-9, 20, 200)]
    assert lives == pytest.approx([np.inf, 1, 1, 0.1])


def test_installed_equipment_is_free_but_wears_and_fuel_is_paid_each_year():
    site = site_with(pv={"installed_kw": 2, "upkeep_per_kw_year": 10}, backup={})
    design = Capacities(pv_kw=5, wind_kw=0, battery_kwh=10, backup_kw=1)
    cost = Economics(site, battery_with(installed_kwh=10)).paper_cost(design, 20, refills=4)
    assert cost.over(2) == pytest.approx(3 * 750 + 6300 + 2 * (2800 + 4 * 600 + 50))


@pytest.fixture(scope="module")
def study():
    site = site_with(**SMALL)
    return paper_study(site, HISTORY, site.studied_batteries())


def traces(study, technology, usable_pct=100):
    chosen = technology.solution.capacities
    battery = technology.battery.model_copy(update={"usable_capacity_pct": usable_pct})
    system = System(
        pv_kw=chosen.pv_kw, wind_kw=chosen.wind_kw, battery_kwh=chosen.battery_kwh, battery=battery
    )
    return [simulate(system, study.scenarios[index], plain=True) for index in range(27)]


def test_the_chosen_designs_hold_and_their_figures_can_be_recounted(study):
    for each in study.technologies:
        new, aged = traces(study, each), traces(study, each, 80)
        losses = [count_wear(trace.soc_pct, each.battery, 0).cycle_loss_pct for trace in new]
        assert each.holds
        assert 20 <= min(t.soc_pct.min() for t in new) == pytest.approx(each.min_soc_pct, abs=0.01)
        assert each.cycle_loss_pct_per_year == pytest.approx(np.mean(losses))
        assert each.new.mean_curtailed_kwh[each.row] == pytest.approx(
            np.mean([t.curtailed_kwh for t in new]), rel=1e-3
        )
        assert each.aged.max_hours_below_floor[each.row] == max(
            (t.soc_pct < 20).sum() for t in aged
        )
        assert each.cost.equipment == pytest.approx(each.solution.investment)
        assert not each.new.holds[0]
    assert study.warnings == ()


def test_holding_the_floor_at_end_of_life_costs_the_stated_extra(study):
    site = site_with(**SMALL, floor_at_end_of_life=True, lifetime_years=0.001)
    vrla = study.technologies[0]
    cautious = study_battery(site, "vrla", vrla.battery, study.bounds, study.scenarios)
    least = vrla.sweep.investment[vrla.new.holds].min()
    assert min(trace.soc_pct.min() for trace in traces(study, cautious, 80)) >= 20
    assert cautious.solution.investment == vrla.end_of_life_investment > least
    assert vrla.end_of_life_extra_pct == pytest.approx(
        100 * (cautious.solution.investment / least - 1)
    )


def test_when_none_passes_it_says_so_and_shows_the_nearest():
    site = site_with(**SMALL, pv={"max_kw": 4}, wind={"max_kw": 2})
    batteries = {"tiny": battery_with(max_kwh=0.1), "vrla": battery_with(max_kwh=20)}
    found = paper_study(site, HISTORY, batteries)
    (vrla,) = found.technologies
    assert not vrla.holds
    assert vrla.new.max_hours_below_floor[vrla.row] == vrla.new.max_hours_below_floor.min() > 0
    assert vrla.end_of_life_investment is None
    assert "tiny is left out" in found.warnings[0]
    assert f"The nearest, at {vrla.solution.budget}" in found.warnings[1]
    with pytest.raises(InfeasibleError):
        paper_study(site, HISTORY, {"tiny": batteries["tiny"]})


def test_a_backup_that_starts_too_late_is_named_and_an_earlier_start_holds():
    def studied(start_pct):
        backup = {"cost_per_kw": 900, "refill_cost": 60, "refill_kwh": 20, "start_pct": start_pct}
        site = site_with(**SMALL | {"budgets": dict.fromkeys(SMALL["budgets"], 1)}, backup=backup)
        return paper_study(site, HISTORY, {"vrla": battery_with()})

    assert "raise backup.start_pct" in studied(21).warnings[0]
    (early,) = studied(80).technologies
    assert early.holds
    assert early.solution.capacities.backup_kw > 0
    assert early.cost.running_per_year >= 60
