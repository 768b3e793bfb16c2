"""Our faster way to run SAM gives the library's own answers."""

import pytest
import torch

from clickcover.common import weights
from clickcover.models import sam

pytestmark = pytest.mark.skipif(not weights.is_present("sam"), reason="SAM's weights are not on this computer.")


@torch.inference_mode()
def test_encoder_and_decoder_agree_with_the_library():
    generator, body = torch.Generator().manual_seed(0), sam.pretrained(weights.folder("sam"))
    pixels = torch.randint(0, 256, (8, 8, 3), generator=generator).repeat_interleave(16, 0).repeat_interleave(16, 1)
    body.backbone_feature_sizes = [[32, 32], [16, 16], [8, 8]]
    image = (pixels / 255 - torch.tensor(sam.MEAN)) / torch.tensor(sam.DEVIATION)
    *finer, tokens = body.get_image_embeddings(image.permute(2, 0, 1)[None])
    places = body.get_image_wide_positional_embeddings()[..., 28:36, 28:36]
    ours = sam.Sam(body)
    cells = ours.encode(pixels)
    for prompt in (torch.tensor([[40.0, 72.0]]), torch.tensor([[16.0, 32.0, 80.0, 96.0]])):
        moved = prompt + 28 * sam.CELL_PIXELS - 0.5  # the library counts from a pixel's middle
        given = (
            (moved[None, None], torch.ones(1, 1, 1, dtype=int), None)
            if prompt.shape[1] == 2
            else (None, None, moved[None])
        )
        sparse, dense = body.prompt_encoder(*given, None)
        masks, quality, *_ = body.mask_decoder(tokens, places, sparse, dense[..., :8, :8], True, finer)
        logits, estimates = ours.decode(cells[None], prompt)
        assert torch.allclose(logits[:, 1:], masks[0], atol=0.01) and masks.std() > 1
        assert torch.allclose(estimates[:, 1:], quality[0], atol=0.001)
