"""The table of frozen encoders. None of them imports torch before it runs."""

from .base import Encoder
from .dinov2 import Dinov2Encoder
from .light import LightEncoder

LIGHT = LightEncoder()
ENCODERS: dict[str, Encoder] = {encoder.name: encoder for encoder in (LIGHT, Dinov2Encoder())}


def with_light(name: str) -> tuple[str, ...]:
    """The encoders of a model for which `name` was chosen. The light one always runs, because it sees finer detail."""
    return tuple(dict.fromkeys([LIGHT.name, name]))
