"""Confidence, against outcomes that are known."""

import numpy as np
import pytest

from clickcover.engine.core.probabilities import softmax
from clickcover.engine.training.priors import ClassPriors

EVEN = ClassPriors(np.full(3, 1 / 3), 0.0)


def predictions(count, inverse_temperature):
    """Probabilities, and labels that were drawn from them at this inverse temperature."""
    random = np.random.default_rng(0)
    scores = random.normal(size=(count, 3))
    return softmax(scores), (inverse_temperature * scores + random.gumbel(size=scores.shape)).argmax(axis=1)


@pytest.mark.parametrize("inverse_temperature", [0.6, 1.5])
def test_the_temperature_that_made_the_labels_is_found(inverse_temperature):
    assert EVEN.calibrate(*predictions(5000, inverse_temperature), None) == pytest.approx(inverse_temperature, rel=0.2)


def test_the_usual_temperature_and_the_samples_both_count():
    drawn = predictions(5000, 1)
    assert 1.3 * EVEN.calibrate(*drawn, None) < EVEN.calibrate(*drawn, 3) < 3 / 1.3
