"""An encoder-decoder Transformer of PyTorch's own layers, and the bytes that store its weights.

The layers normalise their inputs, positions are sinusoids, and one table of embeddings serves the
source, the target and the output. Any change to this needs a new `NeuralRecipe.version`.
"""

from __future__ import annotations

import math
from typing import Any

import safetensors.torch
import torch
from torch import Tensor, nn

from scfgjit.core.recipe import NetworkShape
from scfgjit.neural.pieces import PADDING

_LONGEST_WAVE = 10_000


class Network(nn.Module):
    """Gives the next target piece a probability. Batches come first in all its tensors."""

    def __init__(self, shape: NetworkShape, piece_count: int, dropout: float = 0.0) -> None:
        super().__init__()
        width = shape.width
        self.embedding = nn.Embedding(piece_count, width)
        nn.init.normal_(self.embedding.weight, std=width**-0.5)
        self.dropout = nn.Dropout(dropout)
        sizes = width, shape.heads, shape.hidden_width
        options: dict[str, Any] = {"dropout": 0.0, "batch_first": True, "norm_first": True}
        self.encoder = nn.ModuleList(
            nn.TransformerEncoderLayer(*sizes, **options) for _ in range(shape.encoder_layers)
        )
        self.decoder = nn.ModuleList(
            nn.TransformerDecoderLayer(*sizes, **options) for _ in range(shape.decoder_layers)
        )
        self.encoder_norm, self.decoder_norm = nn.LayerNorm(width), nn.LayerNorm(width)
        # Dropout is slow on a CPU, so only what a layer adds to its input gets it. PyTorch calls
        # those modules `dropout1` to `dropout3`.
        for name, module in self.named_modules():
            if isinstance(module, nn.Dropout) and name.endswith(("1", "2", "3")):
                module.p = dropout

    def _embed(self, pieces: Tensor, positions: Tensor) -> Tensor:
        width = self.embedding.embedding_dim
        rates = _LONGEST_WAVE ** -(torch.arange(0, width, 2, device=pieces.device) / width)
        angles = positions[:, None] * rates
        waves = torch.cat([angles.sin(), angles.cos()], dim=1)
        return self.dropout(self.embedding(pieces) * math.sqrt(width) + waves)

    def encode(self, source: Tensor) -> Tensor:
        states = self._embed(source, torch.arange(source.shape[1], device=source.device))
        for layer in self.encoder:
            states = layer(states, src_key_padding_mask=source == PADDING)
        return self.encoder_norm(states)

    def decode(
        self, source: Tensor, encoded: Tensor, pieces: Tensor, positions: Tensor, mask: Tensor
    ) -> Tensor:
        """Return the state after each target piece. `mask[i, j]` may hide piece j from piece i."""
        states = self._embed(pieces, positions)
        for layer in self.decoder:
            states = layer(states, encoded, mask, memory_key_padding_mask=source == PADDING)
        return self.decoder_norm(states)

    def logits(self, states: Tensor) -> Tensor:
        return nn.functional.linear(states, self.embedding.weight)

    def as_bytes(self) -> bytes:
        """Return the weights in half precision, in the format of safetensors."""
        weights = {name: value.cpu().half() for name, value in self.state_dict().items()}
        return safetensors.torch.save(weights)

    @staticmethod
    def from_bytes(shape: NetworkShape, piece_count: int, data: bytes) -> Network:
        """Return a network for scoring. Raise ValueError if the bytes do not fit the shape."""
        try:
            weights = {name: value.float() for name, value in safetensors.torch.load(data).items()}
            if shape.encoder_layers + shape.decoder_layers > len(weights):
                raise ValueError("the shape has too many layers")
            with torch.device("meta"):  # This allocates nothing, and draws no random numbers.
                network = Network(shape, piece_count)
            network.load_state_dict(weights, assign=True)
        except (safetensors.SafetensorError, RuntimeError, AssertionError) as error:
            raise ValueError(error) from None
        return network.eval()
