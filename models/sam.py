"""SAM 2.1 (Ravi et al. 2024), with the layers that `transformers` builds, run on small windows and crops.

The image's embedding is one array of cells, each 16 pixels wide. A cell holds its token, then the finer maps of
2 x 2 and 4 x 4 places that the decoder adds when it enlarges a mask.
"""

from pathlib import Path
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn import functional

CELL_PIXELS = 16
TOKEN_CHANNELS, CELL_CHANNELS = 256, 1024
_TRAINED_CELLS = 64  # the side of the images that SAM was trained on
MEAN, DEVIATION = (0.485, 0.456, 0.406), (0.229, 0.224, 0.225)  # of ImageNet, as in SAM's training


def pretrained(folder: Path) -> Any:
    """The library's own model. `folder` holds the hub's files."""
    # This import takes seconds, so it waits until the network is needed.
    from transformers import Sam2Model
    from transformers.utils import logging

    logging.disable_progress_bar()  # type: ignore[no-untyped-call]
    logging.set_verbosity_error()  # type: ignore[no-untyped-call]  # the file also has layers for video
    return Sam2Model.from_pretrained(  # nosec B615 - a local folder; nothing is downloaded
        folder, local_files_only=True, use_safetensors=True
    )


class Sam(nn.Module):
    """Encodes windows of an image, and gives four masks for each point or box. `body` is the library's model."""

    def __init__(self, body: Any) -> None:
        super().__init__()
        self.body = body
        for block in body.vision_encoder.backbone.blocks:
            block.attn = _EncoderAttention(block.attn)
        self.eval()

    def encode(self, pixels: Tensor) -> Tensor:
        """From (rows, columns, 3) bytes to (cell rows, cell columns, CELL_CHANNELS). Each side is a multiple of 32."""
        body, decoder = self.body, self.body.mask_decoder
        mean, deviation = torch.tensor([MEAN, DEVIATION], device=pixels.device)
        image = ((pixels / 255 - mean) / deviation).permute(2, 0, 1)[None]
        stages = body.vision_encoder.backbone(image).intermediate_hidden_states
        coarsest, coarse, fine, finest = body.vision_encoder.neck.convs
        above = _pointwise(stages[3][0], coarsest).repeat_interleave(2, 0).repeat_interleave(2, 1)
        tokens = _pointwise(stages[2][0], coarse) + above
        tokens = tokens + body.no_memory_embedding[0] + body.prompt_encoder.no_mask_embed.weight
        rows, columns = tokens.shape[:2]
        halves = _pointwise(stages[1][0], fine, decoder.conv_s1).view(rows, 2, columns, 2, -1).transpose(1, 2)
        quarters = _pointwise(stages[0][0], finest, decoder.conv_s0).view(rows, 2, 2, columns, 2, 2, -1)
        return torch.cat([tokens, halves.flatten(2), quarters.permute(0, 3, 1, 4, 2, 5, 6).flatten(2)], 2)

    def decode(self, crops: Tensor, prompts: Tensor) -> tuple[Tensor, Tensor]:
        """The masks for one prompt in each of the (n, side, side, CELL_CHANNELS) `crops`.

        `prompts` are (n, 2) points or (n, 4) boxes, as x and y in the crop's pixels. Returns the (n, 4, 4 side, 4 side)
        logits, and SAM's (n, 4) estimates of their quality. The first mask is for a prompt that is not ambiguous.
        """
        decoder, (count, side) = self.body.mask_decoder, crops.shape[:2]
        cells, transformer = crops.flatten(1, 2), decoder.transformer
        margin = (_TRAINED_CELLS - side) // 2  # the crop is taken to lie in the middle of a whole image
        steps = torch.arange(side, device=crops.device) + margin + 0.5
        places = self._code(torch.cartesian_prod(steps, steps).flip(1)).to(crops.dtype)
        start = self._start_tokens(prompts.view(count, -1, 2) / CELL_PIXELS + margin).to(crops.dtype)
        tokens, image = start, cells[..., :TOKEN_CHANNELS]
        for layer in transformer.layers:
            if layer.skip_first_layer_pe:
                tokens = _among_tokens(layer.self_attn, tokens, tokens)
            else:
                tokens = tokens + _among_tokens(layer.self_attn, tokens + start, tokens)
            tokens, placed = layer.layer_norm1(tokens), image + places
            tokens = layer.layer_norm2(tokens + _gather(layer.cross_attn_token_to_image, tokens + start, placed, image))
            tokens = layer.layer_norm3(tokens + layer.mlp(tokens))
            image = layer.layer_norm4(_scatter(layer.cross_attn_image_to_token, placed, tokens + start, tokens, image))
        tokens = tokens + _gather(transformer.final_attn_token_to_image, tokens + start, image + places, image)
        tokens = transformer.layer_norm_final_attn(tokens)

        norm = decoder.upscale_layer_norm
        halves = _enlarged(image, decoder.upscale_conv1, cells[..., TOKEN_CHANNELS : 2 * TOKEN_CHANNELS])
        halves = functional.gelu(functional.layer_norm(halves, norm.normalized_shape, norm.weight, norm.bias, norm.eps))
        quarters = functional.gelu(_enlarged(halves, decoder.upscale_conv2, cells[..., 2 * TOKEN_CHANNELS :]))
        filters = torch.stack([mlp(tokens[:, 2 + i]) for i, mlp in enumerate(decoder.output_hypernetworks_mlps)], 1)
        logits = (filters @ quarters.flatten(1, -2).mT).view(count, -1, side, side, 2, 2, 2, 2)
        logits = logits.permute(0, 1, 2, 4, 6, 3, 5, 7).reshape(count, -1, 4 * side, 4 * side)
        return logits, decoder.iou_prediction_head(tokens[:, 1])

    def _code(self, places: Tensor) -> Tensor:
        """The positional code of (..., 2) places, given as x and y in cells."""
        frequencies = self.body.prompt_encoder.shared_embedding.positional_embedding
        angles = 2 * torch.pi * (2 * places / _TRAINED_CELLS - 1) @ frequencies.float()
        return torch.cat([angles.sin(), angles.cos()], -1)

    def _start_tokens(self, places: Tensor) -> Tensor:
        """The decoder's output tokens, followed by those of one point or of a box's two corners."""
        decoder, encoder = self.body.mask_decoder, self.body.prompt_encoder
        outputs = torch.cat([decoder.obj_score_token.weight, decoder.iou_token.weight, decoder.mask_tokens.weight])
        kinds = encoder.point_embed.weight[1:2] if places.shape[1] == 1 else encoder.point_embed.weight[2:4]
        parts = outputs, self._code(places) + kinds, encoder.not_a_point_embed.weight
        return torch.cat([part.float().expand(len(places), -1, -1) for part in parts], 1)


class _EncoderAttention(nn.Module):
    """The encoder's attention, without the table of weights that the library computes and never uses."""

    def __init__(self, attention: Any) -> None:
        super().__init__()
        self.qkv, self.proj = attention.qkv, attention.proj
        self._heads, self._pools = attention.num_attention_heads, bool(attention.query_stride)

    def forward(self, hidden_states: Tensor, **_: object) -> Tensor:
        query, key, value = self.qkv(hidden_states).chunk(3, -1)
        if self._pools:
            query = functional.max_pool2d(query.permute(0, 3, 1, 2), 2).permute(0, 2, 3, 1)
        mixed = _attend(query.flatten(1, 2), key.flatten(1, 2), value.flatten(1, 2), self._heads)
        result: Tensor = self.proj(mixed.view(query.shape))
        return result


def _pointwise(values: Tensor, first: Any, second: Any = None) -> Tensor:
    """One 1 x 1 convolution of channels-last values, or two that are multiplied into one."""
    weight, bias = first.weight.flatten(1), first.bias
    if second is not None:
        weight, bias = second.weight.flatten(1) @ weight, second.weight.flatten(1) @ bias + second.bias
    return functional.linear(values, weight, bias)


def _enlarged(values: Tensor, convolution: Any, finer: Tensor) -> Tensor:
    """A transposed 2 x 2 convolution, plus the `finer` map: from (..., channels) to (..., 4, fewer channels)."""
    weight = convolution.weight.permute(2, 3, 1, 0).flatten(0, 2)
    result = functional.linear(values, weight, convolution.bias.repeat(4))
    return result.add_(finer.view(result.shape)).view(*result.shape[:-1], 4, -1)


def _by_head(values: Tensor, heads: int) -> Tensor:
    """From (n, tokens, channels) to (n, heads, tokens, channels of a head)."""
    return values.view(*values.shape[:2], heads, -1).transpose(1, 2)


def _attend(query: Tensor, key: Tensor, value: Tensor, heads: int) -> Tensor:
    query, key, value = (_by_head(part, heads) for part in (query, key, value))
    return functional.scaled_dot_product_attention(query, key, value).transpose(1, 2).flatten(2)


def _among_tokens(attention: Any, placed: Tensor, tokens: Tensor) -> Tensor:
    parts = attention.q_proj(placed), attention.k_proj(placed), attention.v_proj(tokens)
    result: Tensor = attention.o_proj(_attend(*parts, attention.num_attention_heads))
    return result


def _gather(attention: Any, tokens: Tensor, placed: Tensor, image: Tensor) -> Tensor:
    """Attention from the tokens to the image.

    There are far fewer tokens than cells. So the cells' projections are applied to the tokens, which gives the same
    result with half the work.
    """
    heads, channels = attention.num_attention_heads, image.shape[-1]
    queries = _by_head(attention.q_proj(tokens) * attention.scaling, heads)
    queries = torch.einsum("nhtd,hdc->nhtc", queries, attention.k_proj.weight.view(heads, -1, channels))
    means = ((queries.flatten(1, 2) @ placed.mT).softmax(-1) @ image).view(queries.shape)
    values = torch.einsum("nhtc,hdc->nthd", means, attention.v_proj.weight.view(heads, -1, channels))
    result: Tensor = attention.o_proj(values.flatten(2) + attention.v_proj.bias)
    return result


def _scatter(attention: Any, placed: Tensor, placed_tokens: Tensor, tokens: Tensor, image: Tensor) -> Tensor:
    """The image plus its attention to the tokens, rearranged as in `_gather`."""
    heads, channels = attention.num_attention_heads, image.shape[-1]
    keys = _by_head(attention.k_proj(placed_tokens) * attention.scaling, heads)
    offsets = (keys * attention.q_proj.bias.view(heads, 1, -1)).sum(-1).flatten(1)[..., None]
    wide_keys = torch.einsum("nhtd,hdc->nhtc", keys, attention.q_proj.weight.view(heads, -1, channels))
    scores = torch.baddbmm(offsets, wide_keys.flatten(1, 2), placed.mT)
    weights = scores.view(*keys.shape[:3], -1).softmax(2).flatten(1, 2)
    values = _by_head(attention.v_proj(tokens), heads)
    values = torch.einsum("nhtd,chd->nhtc", values, attention.o_proj.weight.view(channels, heads, -1))
    # Each head's weights sum to 1, so each carries an equal part of the bias.
    return torch.baddbmm(image, weights.mT, values.flatten(1, 2) + attention.o_proj.bias / heads)
