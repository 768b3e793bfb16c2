"""`scale`: the size of an image's objects, from its semivariogram."""

from ..core import feedback
from ..io.outputs import Outputs
from ..io.windows import measure_stretch, stretched_windows
from ..pipeline.tiling.plan import extent_box, require_overlap
from ..segmentation import semivariogram
from . import Options, Result, settings


def run(options: Options, outputs: Outputs) -> Result:
    whole = settings.images(options)[0]
    area = extent_box(options["extent"], whole, whole)
    require_overlap(not area.empty, whole)
    estimate = semivariogram.estimate(stretched_windows([whole], measure_stretch([whole]), area=area))
    feedback.log(estimate.explain())
    if "report" in outputs:
        from ..reports.scale import scale_page

        with outputs.writing("report") as target:
            target.write_text(scale_page(estimate, whole.name), encoding="utf-8")
    return {"window": estimate.window, "lag": estimate.lag}
