"""How often the 95% interval of a corrected count holds the truth, on simulated maps. It needs no scenes."""

import argparse
from dataclasses import dataclass

import numpy as np

from ..engine.assessment.count_interval import corrected_total
from ..engine.assessment.plot_design import cell_shares, drawing_order
from ..engine.core.arrays import Array
from .common import header, row

_PER_PLOT = 8


@dataclass(frozen=True)
class Case:
    """A kind of map. `missed` and `false` are shares of the true number; a `group` is their mean cluster."""

    cells: int = 200
    missed: float = 0.15
    false: float = 0.1
    group: float = 1
    cut: float = 0  # the share of the cells that the map's edge cuts
    inhabited: float = 1  # the share of the cells that hold any things
    unevenness: float = 0  # how much the rates of error differ between cells, as a coefficient of variation

    def tallies(self, random: np.random.Generator) -> tuple[Array, Array, Array]:
        """The mapped, missed and false instances in each cell of one random map."""
        areas = np.where(random.random(self.cells) < self.cut, random.random(self.cells), 1)
        expected = _PER_PLOT * areas * random.gamma(4, 1 / 4, self.cells) * (random.random(self.cells) < self.inhabited)

        def errors(means: Array) -> Array:
            if self.unevenness:
                means = means * random.gamma(self.unevenness**-2, self.unevenness**2, self.cells)
            groups = random.poisson(means / self.group)
            return groups + random.poisson(groups * (self.group - 1))

        # Half of the false ones lie among the things, and half anywhere.
        false = errors(self.false * (expected + areas * expected.sum() / areas.sum()) / 2)
        return random.poisson((1 - self.missed) * expected) + false, errors(self.missed * expected), false


CASES = {
    "Scattered errors": Case(),
    "A small map of 16 plots": Case(cells=16),
    "A large map of 5,000 plots": Case(cells=5000),
    "Half of the things missed": Case(missed=0.5, false=0.02),
    "Rare errors, often none seen": Case(missed=0.01, false=0.005),
    "Errors in groups of three": Case(group=3),
    "Only missed things, in groups of three": Case(false=0, group=3),
    "Errors mostly in some places": Case(missed=0.25, unevenness=1.5),
    "Half of the plots cut by the edge": Case(cells=40, cut=0.5),
    "Things on a tenth of the map": Case(inhabited=0.1),
}


def simulate(case: Case, plots: int, repeats: int, seed: int = 0) -> tuple[float, float, float]:
    """The share of intervals that hold the truth; and, over the truth, their median half-width and the mean error."""
    random, results = np.random.default_rng(seed), []
    for _ in range(repeats):
        mapped, missed, false = case.tallies(random)
        shares, truth = cell_shares(mapped[None]), (mapped + missed - false).sum()
        drawn = drawing_order(shares, random)[:plots]
        total = corrected_total(mapped.sum(), shares[drawn], mapped[drawn], missed[drawn], false[drawn])
        low, high = total.whole_limits()
        results.append((low <= truth <= high, (high - low) / 2 / truth, total.value / truth - 1))
    covered, widths, errors = np.array(results).T
    return float(covered.mean()), float(np.median(widths)), float(errors.mean())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=2000)
    parser.add_argument("--seed", type=int, default=0)
    options, sizes = parser.parse_args(), (3, 6, 12, 30)
    header("Map", *(f"{plots} plots" for plots in sizes), "Bias at 12")
    for title, case in CASES.items():
        figures = [simulate(case, plots, options.repeats, options.seed) for plots in sizes]
        row(title, *(f"{covered:.1%} (± {width:.0%})" for covered, width, _ in figures), f"{figures[2][2]:+.1%}")
