"""`scale`: the size of an image's objects, from its semivariogram."""

from .. import reporting
from ..imagery.image import images_of
from ..imagery.stretch import Stretch
from ..outputs import Outputs
from ..segmentation import semivariogram
from ..tiling.survey import require_overlap, wanted_area
from . import Options, Result


def run(options: Options, outputs: Outputs) -> Result:
    whole = images_of(options)[0]
    area = wanted_area(options, whole, whole)
    require_overlap(not area.empty, whole)
    estimate = semivariogram.estimate_for([whole], Stretch.measure([whole]), area)
    reporting.log(estimate.explain())
    if "report" in outputs:
        from ..reports.scale import scale_page

        with outputs.writing("report") as target:
            target.write_text(scale_page(estimate, whole.name), encoding="utf-8")
    return {"window": estimate.window, "lag": estimate.lag}
