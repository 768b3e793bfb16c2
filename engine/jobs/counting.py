"""The option COUNT of `train`, `classify` and `map`."""

from typing import TYPE_CHECKING

from ...common.classes import LandClass
from ...common.errors import ModelError, OptionError
from ..core import feedback
from ..io.corrections import read_corrections
from ..pipeline.finishing.class_choices import find_classes
from ..pipeline.model.model import Model
from ..pipeline.tiling.plan import TilePlan
from . import Options, settings

if TYPE_CHECKING:
    from ..pipeline.counting.run import Counting


def prepare(options: Options, classes: list[LandClass], plan: TilePlan) -> "Counting | None":
    """None if no class is counted."""
    labels = find_classes(options["count"] or "", classes, "count")
    if not labels:
        if options.get("points"):
            raise OptionError("Points are written for counted classes, and none is named. Set Count (--count) too.")
        return None
    from ..pipeline.counting.run import Counting  # which imports torch

    corrections = read_corrections(options["corrections"])
    return Counting.of(settings.images(options), plan, classes, labels, corrections, options["device"])


def check_model(model: Model, options: Options) -> None:
    """Refuse to count a class that the model has not learnt to count."""
    wanted, learnt = find_classes(options["count"] or "", model.classes, "count"), [c.label for c in model.counters]
    if missing := [model.classes[label].name for label in wanted if label not in learnt]:
        raise ModelError(
            f"{model.name} has not learnt to count '{missing[0]}'. Train it again with this class in Count (--count)."
        )
    if learnt and not wanted:
        names = ",".join(model.classes[label].name for label in learnt)
        feedback.log(f"{model.name} can also count. For that, set Count (--count) to: {names}")
