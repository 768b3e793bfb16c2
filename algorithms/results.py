"""Handing a run's files back to Processing, styled if it loads them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Callable

from qgis.core import QgsMapLayer, QgsProcessingContext, QgsProcessingLayerPostProcessorInterface, QgsVectorLayer

from ..common.classes import LandClass
from ..runtime.commands.options import Option
from ..ui.bridge import styles


@dataclass(frozen=True)
class Output:
    """One output of a run. `loading` says how Processing should load it, if at all."""

    option: Option
    destination: str
    loading: QgsProcessingContext.LayerDetails | None

    @classmethod
    def taken_from(cls, context: QgsProcessingContext, option: Option, asked: str, destination: str) -> Output:
        """Remove `asked` from the layers to load until the run has succeeded. A background run would lose it anyway."""
        loads = context.layersToLoadOnCompletion()
        loading = loads.pop(asked, None)
        context.setLayersToLoadOnCompletion(loads)
        return cls(option, destination, loading)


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
        if output.loading is not None:
            context.addLayerToLoadOnCompletion(output.destination, output.loading)
            if style and output.option.name == "output":
                context.layerToLoadOnCompletionDetails(output.destination).setPostProcessor(_Styler(style))
    return {output.option.parameter: output.destination for output in outputs}
