"""An image as counting sees it: in its file's own pixels, whatever the working pixel size of the map."""

from dataclasses import dataclass

from ....common.errors import WeightsError
from ...core.stretch import Stretch
from ...io.image import Image
from ..inputs.heights import Heights
from . import sam_network
from .embedding import Embedding
from .tokens import ENCODER


@dataclass(frozen=True)
class Scene:
    """An image with its stretch and its heights, and the device that works on it."""

    image: Image
    stretch: Stretch
    heights: Heights | None
    device: str

    def embedding(self, zoom: float) -> Embedding:
        return Embedding.of(self.image, self.stretch, zoom, self.device)


def require_networks() -> None:
    """Raise an error with the remedy if one of the two networks cannot run here."""
    sam_network.require()
    if obstacle := ENCODER.obstacle():
        raise WeightsError(f"Counting needs {ENCODER.title}. {obstacle}")


def relative_pixel(scene: Scene, pixel_size: float | None) -> float:
    """How many times larger the scene's pixels are than `pixel_size`. It is 1 if they are nearly equal, or unknown."""
    size = scene.image.grid.pixel_size
    return size / pixel_size if size and pixel_size and abs(size / pixel_size - 1) > 0.1 else 1
