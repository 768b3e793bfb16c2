"""DINOv2 with registers (Oquab et al. 2024; Darcet et al. 2024), as `transformers` builds it."""

from pathlib import Path

import torch
from torch import Tensor, nn

_PATCH_PIXELS = 14
# An earlier layer knows more of local texture. Adding some of it made the maps a little more accurate.
_EARLIER_LAYER, _EARLIER_WEIGHT = 9, 0.26
_MEAN, _DEVIATION = (0.485, 0.456, 0.406), (0.229, 0.224, 0.225)  # of ImageNet, as in DINOv2's training


class Dinov2(nn.Module):
    """Gives one token for each patch of an image. `folder` holds the hub's files."""

    def __init__(self, folder: Path) -> None:
        # This import takes seconds, so it waits until the network is needed.
        from transformers import Dinov2WithRegistersModel
        from transformers.utils import logging

        super().__init__()
        logging.disable_progress_bar()  # type: ignore[no-untyped-call]
        self.body = Dinov2WithRegistersModel.from_pretrained(  # nosec B615 - a local folder; nothing is downloaded
            folder, local_files_only=True, use_safetensors=True
        )
        self.eval()

    def forward(self, pixels: Tensor) -> Tensor:
        """From (rows, columns, 3) bytes to (patch rows, patch columns, channels). Each side is whole patches."""
        mean, deviation = torch.tensor([_MEAN, _DEVIATION], device=pixels.device)
        image = (pixels / 255 - mean) / deviation
        output = self.body(image.permute(2, 0, 1)[None], output_hidden_states=True)
        earlier = self.body.layernorm(output.hidden_states[_EARLIER_LAYER])
        tokens = (output.last_hidden_state + _EARLIER_WEIGHT * earlier)[0]
        rows, columns = (side // _PATCH_PIXELS for side in pixels.shape[:2])
        # The class token and the registers come first.
        return tokens[-rows * columns :].view(rows, columns, -1)
