"""A residual time-delay network, with one output for every three frames."""

import torch
from torch import Tensor, nn
from torch.nn.functional import layer_norm, pad

SUBSAMPLING = 3
DELAYS = 1, 1, 2, 2, 3, 2, 1, 1  # of the blocks, in outputs. In all, an output sees 0.4 seconds on each side


class Block(nn.Module):
    """A quarter of its input comes from the past and a quarter from the future, so context costs no multiplying."""

    def __init__(self, width: int, delay: int) -> None:
        super().__init__()
        self.delay = delay
        self.widen, self.narrow = nn.Linear(width, width * 5 // 2, False), nn.Linear(width * 5 // 2, width, False)
        nn.init.zeros_(self.narrow.weight)

    def forward(self, x: Tensor) -> Tensor:
        width, delay = x.shape[2], self.delay
        past, present, future = layer_norm(x, [width]).split([width // 4, width // 2, width // 4], 2)
        mixed = torch.cat(
            [pad(past, (0, 0, delay, 0))[:, :-delay], present, pad(future, (0, 0, 0, delay))[:, delay:]], 2
        )
        return x + self.narrow(self.widen(mixed).relu())


class Network(nn.Module):
    """From features, (batch, frames, dim), to log-likelihoods, which are log posteriors less log priors."""

    log_priors: Tensor

    def __init__(self, dim: int, num_pdfs: int, width: int) -> None:
        super().__init__()
        self.first, self.last = nn.Linear((SUBSAMPLING + 2) * dim, width), nn.Linear(width, num_pdfs)
        self.blocks = nn.Sequential(*(Block(width, delay) for delay in DELAYS))
        self.register_buffer("log_priors", torch.zeros(num_pdfs))

    def log_posteriors(self, features: Tensor) -> Tensor:
        spliced = pad(features, (0, 0, 1, SUBSAMPLING)).unfold(1, SUBSAMPLING + 2, SUBSAMPLING).flatten(2)
        x = self.blocks(self.first(spliced))
        return self.last(layer_norm(x, x.shape[2:])).log_softmax(2)

    def forward(self, features: Tensor) -> Tensor:
        return self.log_posteriors(features) - self.log_priors


def fast_arithmetic() -> torch.autocast:
    """Multiplies in bfloat16 if the processor can. On any other, that would be far slower than float32."""
    return torch.autocast("cpu", torch.bfloat16, enabled=torch.cpu._is_avx512_bf16_supported())
