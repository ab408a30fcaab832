"""The drift network in PyTorch, and its loss. `drift.network` runs the same weights in NumPy."""

import torch
from torch import Tensor, nn

from forerun_models.drift.network import BINS_PER_STEP, ENDS, LARGEST_OUTPUT, LAYERS, NOISE
from forerun_models.drift.outlines import MULTIPLES
from forerun_models.drift.views import BIN_FEATURES, FACTS

_LSTM_UNITS, _SUMMARY_UNITS, _DECODER_UNITS = 96, 384, 192


class DriftNetwork(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        self.steps = nn.Linear(BINS_PER_STEP * BIN_FEATURES, _LSTM_UNITS)
        self.places = nn.Parameter(torch.zeros(ENDS[-1] + 1, _LSTM_UNITS))
        self.facts = nn.Linear(FACTS, _LSTM_UNITS)
        self.lstm = nn.LSTM(_LSTM_UNITS, _LSTM_UNITS, LAYERS, batch_first=True)
        self.joined = nn.Linear(len(ENDS) * _LSTM_UNITS + FACTS, _SUMMARY_UNITS)
        self.summary = nn.Linear(_SUMMARY_UNITS, _DECODER_UNITS)
        self.noise = nn.Linear(NOISE, _DECODER_UNITS)
        self.decoder = nn.ModuleList(
            nn.Linear(_DECODER_UNITS, _DECODER_UNITS) for _ in range(LAYERS)
        )
        self.head = nn.Linear(_DECODER_UNITS, 5 * len(MULTIPLES))

    def forward(self, bins: Tensor, facts: Tensor, noise: Tensor) -> Tensor:
        """From `noise` (batch, paths, `NOISE`) to figures in asinh (batch, paths, 5, knots)."""
        steps = self.steps(bins.reshape(len(bins), ENDS[-1] + 1, -1)) + self.places
        states = self.lstm((steps + self.facts(facts)[:, None]).relu())[0]
        joined = torch.cat([*(states[:, end] for end in ENDS), facts], dim=1)
        hidden = (self.summary(self.joined(joined).relu())[:, None] + self.noise(noise)).relu()
        for layer in self.decoder:
            hidden = hidden + layer(hidden).relu()
        raw = self.head(hidden).unflatten(2, (5, -1)).clamp(-LARGEST_OUTPUT, LARGEST_OUTPUT)
        return torch.cat([raw[:, :, :1], raw[:, :, 1:3].abs(), raw[:, :, 3:]], dim=2)


def held_within(figures: Tensor, spans: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """The level at each knot, and the highest and lowest value since the last, in a view's unit."""
    level, above, below, highest, lowest = (_sinh(figures) * spans[:, None, None]).unbind(2)
    level = level.clamp(lowest, highest)
    before = torch.cat([level[..., :1], level[..., :-1]], dim=2)
    upper, lower = torch.maximum(level, before), torch.minimum(level, before)
    return level, highest.clamp(upper, upper + above), lowest.clamp(lower - below, lower)


def loss(figures: Tensor, spans: Tensor, truth: Tensor, known: Tensor) -> Tensor:
    """The CRPS of each figure of `outline_of`, as a mean over the `known` knots.

    The running extremes decide whether a limit is crossed, and tie a path's knots together. The
    spread between paths is estimated without bias, so few paths do not make the network too sure.
    """
    level, high, low = held_within(figures, spans)
    served = torch.stack([level, high.cummax(2).values, low.cummin(2).values], dim=2)
    # The other outputs are scored too, since one that no path touches would never learn.
    figures = torch.cat([_asinh(served / spans[:, None, None]), figures[:, :, 1:]], dim=2)
    truth = truth[:, [0, 3, 4, 1, 2, 3, 4]]
    count = figures.shape[1]
    with torch.no_grad():
        ranks, gaps = torch.zeros_like(figures), torch.empty_like(figures)
        for other in figures.unbind(1):
            ranks += torch.sub(figures, other[:, None], out=gaps).sign_()
    scores = (figures - truth[:, None]).abs() - figures * ranks / (count - 1)
    weights = scores.new_tensor([1, 1, 1, 0.2, 0.2, 0.2, 0.2])[:, None] * known[:, None]
    return (scores.mean(dim=1) * weights).sum() / weights.sum()


def _sinh(values: Tensor) -> Tensor:
    """PyTorch's own is many times slower on a CPU."""
    grown = values.exp()
    return (grown - 1 / grown) / 2


def _asinh(values: Tensor) -> Tensor:
    size = values.abs()
    return values.sign() * (size + (size * size + 1).sqrt()).log()
