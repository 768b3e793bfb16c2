"""The panel's requests. Each carries all that it needs, so a new worker can take over from a lost one.

`setup` names the image and the area; `samples` are [x, y, label] in the image's CRS; `colours` has one per class.
"""

import functools
import json
from collections.abc import Mapping
from typing import Any

import numpy as np

from ...common import opened_areas
from ..io.layers import read_layer
from ..io.samples import Samples
from ..labelling import suggestions
from ..labelling.live_map import LiveMap
from ..labelling.session import LiveModel, Session
from ..methods.settings import MethodSettings
from . import settings

Request = Mapping[str, Any]
_live_map = functools.cache(LiveMap)


@functools.lru_cache(maxsize=1)
def _session(setup: str) -> Session:
    _fit.cache_clear()
    options = json.loads(setup)
    return Session(
        settings.image_source(options), settings.tiling(options), options.get("object_size"), settings.layers(options)
    )


@functools.lru_cache(maxsize=1)
def _fit(session: Session, samples: tuple[tuple[float, ...], ...], classes: int) -> LiveModel | None:
    table = np.array(samples).reshape(-1, 3)
    return session.fit(table[:, :2], table[:, 2].astype(int), classes)


def answer(name: str, request: Request) -> dict[str, Any]:
    if name == "open":
        _session.cache_clear()  # the files may have changed
    session = _session(json.dumps(request["setup"], sort_keys=True))
    if name == "open":
        opened = {
            "outlines": str(session.area.outlines),
            "objects": len(session.area.sizes) - 1,
            "roles": session.file_roles,
        }
        opened_areas.remember(request["setup"], opened, session.files)
        return opened
    if name == "axis":
        from ..labelling.object_axis import axis_and_patches

        axis, patches = axis_and_patches(session.area, np.array(request["point"]))
        return {"axis": axis.wkt, "patches": patches.wkt}
    if name == "pace":
        from ..labelling.pace import expected_times

        return expected_times(session.plan, session.area, settings.by_name(MethodSettings, request))
    if name == "load":
        samples = Samples.of(read_layer(request["source"]), request["field"])
        return {"points": [[x, y, samples.classes[label].name] for x, y, label in session.as_points(samples)]}
    fit = _fit(session, tuple(map(tuple, request["samples"])), len(request["colours"]))
    return {} if fit is None else {"draw": _draw, "suggest": _suggest, "review": _review}[name](session, fit, request)


def _draw(session: Session, fit: LiveModel, request: Request) -> dict[str, Any]:
    if request["view"] == "uncertainty":
        uncertainty = suggestions.uncertainty(fit.probabilities) * (fit.clicked < 0)
        return {"raster": _live_map().draw_uncertainty(session.area, uncertainty)}
    return {"raster": _live_map().draw(session.area, fit.labels, request["colours"])}


def _suggest(session: Session, fit: LiveModel, request: Request) -> dict[str, Any]:
    area = session.area
    best = suggestions.best_question(fit, area, area.objects_at(session.pixels_of(np.array(request["skipped"]))))
    return {} if best is None else {"point": area.position(best)}


def _review(session: Session, fit: LiveModel, request: Request) -> dict[str, Any]:
    validation = fit.validation()
    doubts = [[int(fit.rows[row]), label] for row, label in suggestions.doubtful(validation)]
    return {"accuracy": fit.expected_accuracy(validation, session.area.sizes), "doubtful": doubts}
