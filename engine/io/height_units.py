"""The unit of a raster of heights."""

import re

from ..core import feedback
from .datasets import opened
from .image import Image

_UNITS = (
    (r"m|met(er|re)s?", 1.0, "metres"),
    (r"dm|decimet(er|re)s?", 0.1, "decimetres"),
    (r"cm|centimet(er|re)s?", 0.01, "centimetres"),
    (r"mm|millimet(er|re)s?", 0.001, "millimetres"),
    (r"us ?(survey )?(ft|foot|feet)|(ft|foot|feet) ?us|survey (foot|feet)", 1200 / 3937, "US survey feet"),
    (r"(international )?(ft|foot|feet)", 0.3048, "feet"),
)


def metres_per_unit(image: Image) -> tuple[float, str]:
    """The length of the height unit in metres, and its name and source in words.

    The unit is the band's, else that of the vertical CRS, else the map unit if that is not metres.
    """
    raster, crs = image.pieces[0][0], image.grid.crs
    with opened(raster.path, raster.name) as dataset:
        tagged = dataset.units[raster.used[0].index - 1] or ""
    if found := _named(tagged):
        return found
    if tagged.strip():
        feedback.warn(f"'{tagged}', the unit of {image.name}, is not a unit of height that ClickCover knows.")
    vertical = re.search(r'VERT_CS\[.*?UNIT\["([^"]+)"', crs.to_wkt(version="WKT1_GDAL")) if crs else None
    if vertical and (found := _named(vertical[1])):
        return found
    if crs and crs.is_projected and (found := _named(crs.linear_units)) and found[0] != 1:
        return found[0], f"{found[1]} like its CRS, since the file names no unit"
    return 1.0, "metres, since the file names no unit"


def _named(text: str) -> tuple[float, str] | None:
    words = " ".join(re.findall("[a-z]+", text.casefold()))
    fitting = (unit for unit in _UNITS if re.fullmatch(rf"({unit[0]})( (above|a ?s ?l|a ?m ?s ?l|a ?g ?l).*)?", words))
    return next(((metres, name) for _, metres, name in fitting), None)
