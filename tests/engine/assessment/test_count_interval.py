"""The interval of a corrected count holds the truth about 95 times in 100, and is no wider than it must be."""

import numpy as np
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linear_sum_assignment

from clickcover.benchmarks.count_interval import CASES, simulate
from clickcover.engine.assessment.count_interval import corrected_total
from clickcover.engine.assessment.instance_matching import outlined_pairs


@pytest.mark.parametrize(
    ("case", "plots", "widest"),
    [
        ("Scattered errors", 3, 0.6),
        ("Scattered errors", 12, 0.15),
        ("Half of the things missed", 12, 0.25),
        ("Errors in groups of three", 12, 0.25),
        ("Rare errors, often none seen", 6, 0.2),
        ("Half of the plots cut by the edge", 12, 0.15),
    ],
)
def test_the_interval_covers_the_truth(case, plots, widest):
    covered, half_width, bias = simulate(CASES[case], plots, repeats=400)
    assert covered >= 0.93 and half_width < widest and abs(bias) < 0.025


def test_without_errors_seen_the_interval_is_not_empty_and_narrows_with_more_plots():
    few, many = (corrected_total(800, np.full(n, 0.01), np.full(n, 8), np.zeros(n), np.zeros(n)) for n in (5, 50))
    assert few.low < many.low < many.value == 800 < many.high < few.high


@given(st.integers(0, 10**6), st.integers(2, 9))
def test_the_total_lies_in_its_interval_and_is_never_below_what_was_seen(seed, plots):
    random = np.random.default_rng(seed)
    in_plots, missed = random.integers(0, 12, (2, plots))
    false, shares = random.binomial(in_plots, random.random()), random.dirichlet(np.ones(10))[:plots]
    total = corrected_total(in_plots.sum() + random.integers(30), shares, in_plots, missed, false)
    assert (in_plots + missed - false).sum() <= total.low <= total.value + 1e-9 <= total.high + 2e-9 < np.inf


@given(st.integers(0, 10**6))
def test_matching_is_one_to_one_with_the_greatest_total_overlap(seed):
    truth, finds = (shapely.box(*xy, *(xy + 10)) for xy in np.random.default_rng(seed).uniform(0, 14, (2, 2, 9)))
    overlaps = shapely.area(shapely.intersection(truth[:, None], finds)) / shapely.area(
        shapely.union(truth[:, None], finds)
    )
    overlaps *= overlaps >= 0.4
    true, find = outlined_pairs(truth, finds, "boxes")
    assert len(set(true)) == len(set(find)) == len(true)
    assert overlaps[true, find].sum() == pytest.approx(overlaps[linear_sum_assignment(overlaps, maximize=True)].sum())
