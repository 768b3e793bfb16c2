"""The settings of a method and of a run."""

from dataclasses import dataclass, field

from ..core.layer_needs import LayerNeeds


@dataclass(frozen=True)
class MethodSettings:
    """The choices that decide a method's features and network. A model stores them.

    Older model files lack a new field, so its default must give the behaviour that they were trained with.
    """

    method: str = "fast"
    effort: str = "quick"
    backbone: str = "encoder"
    window: int = 25
    squeeze_excitation: bool = True
    two_scales: bool = True
    axis_patches: bool = True
    voting: bool = True
    inside_point: bool = True
    trusted_probability: float = 0.9
    coarse_factor: float = 3.2  # the scale of OSA-CNN's parent objects, as a multiple of the objects' own
    sharp_patches: bool = False  # a patch that is not resized consists of the image's own pixels
    vote_shares: bool = False  # where the vote overrules the mean, the shares of votes are the probabilities
    click_patches: bool = False  # OSA-CNN learns from the patch at a click, not from one on the object's axis
    shared_maps: bool = False  # OSA-CNN pools its patches from the frozen encoder's maps of a whole tile
    pooled_fusion: bool = False  # EMMCNN's attention learns a weighted sum, and its 1-D network ends in pooling
    single_pass: bool = False  # `fast` skips the encoder's rotated pass
    short_encoder: bool = False  # `fast` skips the repeated blocks of the encoder's last two stages
    encoders: tuple[str, ...] = ("light",)  # of `fast` and `tuned`, in the order of their columns
    layer_needs: LayerNeeds = field(default_factory=LayerNeeds)

    @property
    def quick(self) -> bool:
        return self.effort == "quick"


@dataclass(frozen=True)
class RunSettings:
    """The choices that hold for one run only."""

    device: str = "auto"
    seed: int = 0
    steps: int | None = None
    weights: str | None = None
    download_weights: bool = False
