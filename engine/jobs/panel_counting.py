"""The panel's requests for counted classes. Geometry is WKT, and boxes are west, south, east and north.

Both are in the image's CRS.
"""

import functools
from collections.abc import Mapping
from typing import Any

import shapely

from ..labelling.live_count import Labelled, LiveCount, Teaching
from ..labelling.outlining import Outliner
from ..labelling.session import Session
from ..pipeline.counting.scene import Scene


@functools.lru_cache(maxsize=1)
def _outliner(session: Session) -> Outliner:
    return Outliner(session.file_image, session.plan.stretch)


@functools.lru_cache(maxsize=1)
def _live_count(session: Session) -> LiveCount:
    return LiveCount(Scene(session.file_image, session.plan.stretch, session.plan.layers.heights, "auto"))


def _instances(session: Session, request: Mapping[str, Any]) -> dict[str, Any]:
    """The instances on the `screen`. While steps are `remaining`, the same request is to be sent again."""
    names = request.get("names")
    counted = tuple((label, names[label] if names else "this class") for label in request["counted"])
    clicks = [(shapely.Point(x, y).wkt, int(label)) for x, y, label in request["samples"]]
    examples, removed = ([(text, label) for text, label in request[key]] for key in ("examples", "removed"))
    teaching = Teaching(counted, Labelled((*clicks, *examples)), Labelled(tuple(removed)))
    found = _live_count(session).ask(teaching, shapely.box(*request["screen"]))
    if isinstance(found, int):
        return {"remaining": found}
    every = found.instances
    columns = (
        shapely.to_wkt(every.geometries, rounding_precision=-1),
        every.classes - 1,
        every.confidence,
        every.is_example,
    )
    rows = zip(*(column.tolist() for column in columns), strict=True)
    return {"remaining": 0, "instances": list(map(list, rows)), "notes": list(map(list, found.notes))}


def answer(name: str, session: Session, request: Mapping[str, Any]) -> dict[str, Any]:
    if name == "encode_view":
        return {"remaining": _outliner(session).prepare(shapely.box(*request["screen"]), request.get("size"))}
    if name == "instances":
        return _instances(session, request)
    prompt = shapely.box(*request["box"]) if request.get("box") else shapely.Point(request["point"])
    outlines, likeliest = _outliner(session).outlines(prompt)
    return {"outlines": [outline.wkt for outline in outlines], "likeliest": likeliest}
