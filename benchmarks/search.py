"""The search on random sites with a generator and a grid: against a scan, and as prices rise."""

from copy import deepcopy

import numpy as np

from benchmarks.result import Result
from tests.support.random_sites import HARDER, harder, random_site, scanned, searched

SEEDS = range(100, 120)
LEVELS = {"starts": (23, 30, 45, 70), "bands": (5, 20), "reserves": (30, 50, 75, 100)}


def run():
    over_scan, falls = [], []
    for seed in SEEDS:
        keys, history = random_site(seed)
        cost = searched(keys, history)
        least = scanned(keys, history, cost, **LEVELS)
        if least == np.inf:  # Neither finds a design within the site's limits.
            continue
        over_scan.append(100 * (cost / least - 1))
        for change in list(HARDER)[seed % 2 :: 2]:
            falls.append(100 * (1 - searched(harder(deepcopy(keys), change), history) / cost))
    yield Result(
        f"The search's cost over a scan's, on {len(over_scan)} sites that have a design",
        "Every size, and 64 controls",
        f"at most {max(over_scan):.2f} %, and {np.mean(over_scan):.2f} % on average",
        "1 %",
        bool(max(over_scan) <= 1),
    )
    fell = [fall for fall in falls if fall > 0.005]
    yield Result(
        f"Its cost after a price rises or a limit tightens, {len(falls)} times",
        "Before",
        f"fell {len(fell)} times, by at most {max([0, *fell]):.2f} %",
        "never falls",
        not fell,
    )
