"""Handing a run's files back to Processing, styled if it loads them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Callable

from qgis.core import QgsMapLayer, QgsProcessingContext, QgsProcessingLayerPostProcessorInterface, QgsVectorLayer

from ..runtime.classes import LandClass
from ..runtime.options import Kind, Option
from ..ui import styles


@dataclass(frozen=True)
class Output:
    """`asked` is what Processing calls it, and `destination` is where it is written."""

    option: Option
    asked: str
    destination: str


class _Styler(QgsProcessingLayerPostProcessorInterface):
    # Processing keeps only the C++ half of a post-processor alive.
    alive: list[_Styler] = []  # noqa: RUF012

    def __init__(self, style: Callable[[QgsVectorLayer], None]) -> None:
        super().__init__()
        self._style = style
        self.alive.append(self)

    def postProcessLayer(self, layer: QgsMapLayer, context: QgsProcessingContext, feedback: Any) -> None:
        self._style(layer)
        layer.triggerRepaint()


def publish(
    command: str, outputs: Sequence[Output], result: dict[str, Any], context: QgsProcessingContext
) -> dict[str, str]:
    style: Callable[[QgsVectorLayer], None] | None = styles.outline if command in ("segment", "patches") else None
    if "_classes" in result:
        style = partial(styles.by_class, classes=[LandClass(**entry) for entry in result["_classes"]])
    for output in outputs:
        if not context.willLoadLayerOnCompletion(output.asked):
            continue
        if output.destination != output.asked:
            loads = context.layersToLoadOnCompletion()
            loads[output.destination] = loads.pop(output.asked)
            context.setLayersToLoadOnCompletion(loads)
        if style and output.option.kind is Kind.OUTPUT_LAYER and output.option.name == "output":
            context.layerToLoadOnCompletionDetails(output.destination).setPostProcessor(_Styler(style))
    return {output.option.parameter: output.destination for output in outputs}
