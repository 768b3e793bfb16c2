"""The table of frozen encoders. None of them imports torch before it runs."""

from .base import Encoder
from .dinov2 import Dinov2Encoder
from .light import LightEncoder

LIGHT, BEST = LightEncoder(), Dinov2Encoder()  # `auto` chooses between these two
ENCODERS: dict[str, Encoder] = {encoder.name: encoder for encoder in (LIGHT, BEST)}


def with_light(name: str) -> tuple[str, ...]:
    """The encoders of a model for which `name` was chosen. The light one always runs, because it sees finer detail."""
    return tuple(dict.fromkeys([LIGHT.name, name]))
