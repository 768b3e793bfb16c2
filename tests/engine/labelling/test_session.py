"""The panel's estimate, against an outcome that is known."""

import numpy as np
import pyogrio
import pytest
import rasterio
import shapely

from clickcover.engine.io.image import ImageSource
from clickcover.engine.labelling import suggestions
from clickcover.engine.labelling.session import Session
from clickcover.engine.pipeline.plan import TilingSettings


def test_the_estimate_follows_the_map_although_the_user_clicks_its_least_sure_objects(scene, private_cache):
    session = Session(ImageSource((str(scene.image),)), TilingSettings())
    _, _, wkb, (codes,) = pyogrio.raw.read(scene.clicks, columns=["code"])
    first = np.concatenate([np.flatnonzero(codes == code)[:3] for code in np.unique(codes)])
    points, labels, area = shapely.get_coordinates(shapely.from_wkb(wkb))[first], codes[first] - 1, session.area
    with rasterio.open(scene.truth) as dataset:
        truth = dataset.read(1).astype(int) - 1
    for _ in range(45):
        fit = session.fit(points, labels, truth.max() + 1)
        asked = 1 + (suggestions.uncertainty(fit.probabilities) * (fit.clicked < 0))[1:].argmax()
        points = np.vstack([points, area.position(asked)])
        labels = np.append(labels, np.bincount(truth[area.segments == asked]).argmax())
    right, validation = (fit.labels[area.segments] == truth).mean(), fit.validation()
    assert validation.accuracy(fit.priors) < right - 0.1
    assert fit.expected_accuracy(validation, area.sizes) == pytest.approx(right, abs=0.05)
