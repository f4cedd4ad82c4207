"""The baseline of a business case: the same site on its backup and its grid alone."""

from dataclasses import replace

import numpy as np

from towerbench.sim.capacities import Capacities
from towerbench.sim.study import Design
from towerbench.sizing.appraisal import Appraiser
from towerbench.sizing.monte_carlo.operation import candidate
from towerbench.sizing.requirement import requirement_of
from towerbench.sizing.search.design_space import DesignSpace

NO_BATTERY = "none"


def baseline_of(appraiser: Appraiser, quoted_backup_kw: float = 0) -> Design | None:
    """Price it as a design, without the project's fixed costs. None with no backup and no grid.

    Its backup is the one installed, or else the one quoted, or else the least that can be bought,
    whichever first carries the peak load. None is bought where the grid never lacks.
    """
    site, battery, training = appraiser.site, appraiser.battery, appraiser.training
    nothing = Capacities.from_row([0] * len(Capacities._fields))
    backup_kw = 0.0
    if site.backup:
        needed_kw = max(0.0, training.peak_load_kw - training.sure_grid_kw)
        space = DesignSpace(site, battery, training.mean_load_kw)
        least = space.design(space.round_up(np.array(nothing._replace(backup_kw=needed_kw))))
        choices = (site.backup.installed_kw, quoted_backup_kw)
        backup_kw = next((kw for kw in choices if kw >= needed_kw), least.backup_kw)
    if not (backup_kw or site.grid):
        return None
    plain_site = site.model_copy(update={"fixed_cost": 0, "fixed_cost_per_year": 0})
    training, capacities = replace(training, site=plain_site), nothing._replace(backup_kw=backup_kw)
    controls = site.default_controls._replace(follows_load=True)
    design = Appraiser(NO_BATTERY, battery, training).design(capacities, controls)
    holds = requirement_of(battery, training).holds(candidate(capacities, controls))
    return design.model_copy(update={"holds_floor": holds})
