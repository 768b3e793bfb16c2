"""Confidence, and the panel's estimate, against outcomes that are known."""

from types import SimpleNamespace

import numpy as np
import pyogrio
import pytest
import rasterio
import shapely

from clickcover.engine.labelling import suggestions
from clickcover.engine.labelling.session import Session
from clickcover.engine.methods.base import softmax
from clickcover.engine.training.shares import Shares

EVEN = Shares(np.full(3, 1 / 3), 0.0)


def predictions(count, sharpness):
    """Probabilities, and labels that were drawn from them at this sharpness."""
    random = np.random.default_rng(0)
    scores = random.normal(size=(count, 3))
    return softmax(scores), (sharpness * scores + random.gumbel(size=scores.shape)).argmax(axis=1)


@pytest.mark.parametrize("sharpness", [0.6, 1.5])
def test_the_sharpness_that_made_the_labels_is_found(sharpness):
    assert EVEN.calibrate(*predictions(5000, sharpness), None) == pytest.approx(sharpness, rel=0.2)


def test_the_usual_sharpness_and_the_samples_both_count():
    drawn = predictions(5000, 1)
    assert 1.3 * EVEN.calibrate(*drawn, None) < EVEN.calibrate(*drawn, 3) < 3 / 1.3


def test_the_estimate_follows_the_map_although_the_user_clicks_its_least_sure_objects(scene, private_cache):
    session = Session(SimpleNamespace(image=str(scene.image), bands=None, image_crs=None))
    _, _, wkb, (codes,) = pyogrio.raw.read(scene.clicks, columns=["code"])
    first = np.concatenate([np.flatnonzero(codes == code)[:3] for code in np.unique(codes)])
    points, labels, area = shapely.get_coordinates(shapely.from_wkb(wkb))[first], codes[first] - 1, session.area
    with rasterio.open(scene.truth) as dataset:
        truth = dataset.read(1).astype(int) - 1
    for _ in range(45):
        fit = session.fit(points, labels, truth.max() + 1)
        asked = 1 + (suggestions.uncertainty(fit.probabilities) * (fit.clicked < 0))[1:].argmax()
        points = np.vstack([points, area.position(asked)])
        labels = np.append(labels, np.bincount(truth[area.labels == asked]).argmax())
    right, validation = (fit.labels[area.labels] == truth).mean(), fit.validation()
    assert validation.accuracy(fit.shares) < right - 0.1
    assert fit.expected_accuracy(validation, area.sizes) == pytest.approx(right, abs=0.05)
