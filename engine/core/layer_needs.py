"""What a model needs besides the image: height, and further layers."""

from dataclasses import dataclass

from . import bands
from .stretch import Stretch


@dataclass(frozen=True)
class LayerBands:
    """A further layer as it was in training: its file's name, its bands' roles, and the stretch of those in use."""

    name: str
    roles: tuple[str, ...]
    stretch: Stretch

    @staticmethod
    def used(roles: tuple[str, ...]) -> list[int]:
        """The bands to use: all of them, or 16 representative ones if there are more."""
        return bands.key_bands(roles, 16)

    @property
    def colour(self) -> list[int] | None:
        """Which of the bands in use make a photograph, if any do."""
        roles = [self.roles[band] for band in self.used(self.roles)]
        is_colour = {bands.RED, bands.GREEN} <= set(roles) and {bands.BLUE, bands.NIR} & set(roles)
        return bands.colour_bands(roles) if is_colour else None

    def in_words(self) -> str:
        return f"{self.name} with {bands.in_words(self.roles)}"


@dataclass(frozen=True)
class LayerNeeds:
    """The layers that a model was trained with, and therefore needs."""

    height: bool = False
    further: tuple[LayerBands, ...] = ()

    def __bool__(self) -> bool:
        return self.height or bool(self.further)

    def in_words(self) -> str:
        height = ["height above ground"] if self.height else []
        return " and ".join(height + [layer.in_words() for layer in self.further])
