"""The panel's requests for counted classes. Geometry is WKT, and boxes are west, south, east and north.

Both are in the image's CRS.
"""

import functools
from collections.abc import Mapping
from typing import Any

import shapely

from ..labelling.outlining import Outliner
from ..labelling.session import Session


@functools.lru_cache(maxsize=1)
def _outliner(session: Session) -> Outliner:
    return Outliner(session.file_image, session.plan.stretch)


def answer(name: str, session: Session, request: Mapping[str, Any]) -> dict[str, Any]:
    if name == "encode_view":
        return {"remaining": _outliner(session).prepare(shapely.box(*request["screen"]), request.get("size"))}
    prompt = shapely.box(*request["box"]) if request.get("box") else shapely.Point(request["point"])
    outlines, likeliest = _outliner(session).outlines(prompt)
    return {"outlines": [outline.wkt for outline in outlines], "likeliest": likeliest}
