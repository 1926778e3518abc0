"""The built-in history networks. Each maps (events, inputs), in time order, to (events, outputs).

They also take several windows at once, as (events, windows, inputs).
"""

from itertools import pairwise

from torch import Tensor, nn

from convhawkes.core.registry import register


@register("history", "mlp")
class Perceptron(nn.Sequential):
    """Reads each event's own inputs alone, which already summarise its past."""

    def __init__(self, inputs: int, outputs: int, layers: int = 2, dropout: float = 0.3) -> None:
        super().__init__()
        for sizes in pairwise([inputs, *[outputs] * layers]):
            self.extend([nn.Linear(*sizes), nn.SiLU(), nn.Dropout(dropout)])


@register("history", "gru")
class Recurrent(nn.Module):
    """A gated recurrent unit (Cho et al. 2014), whose state is added to each event's embedding."""

    def __init__(self, inputs: int, outputs: int, dropout: float = 0.3) -> None:
        super().__init__()
        self.embedding = Perceptron(inputs, outputs, 1, dropout)
        self.gru = nn.GRU(outputs, outputs)
        self.dropout = nn.Dropout(dropout)

    def forward(self, features: Tensor) -> Tensor:
        embedded = self.embedding(features)
        return embedded + self.dropout(self.gru(embedded)[0])


@register("history", "attention")
class Attention(nn.Module):
    """One transformer layer (Vaswani et al. 2017), masked so that no event sees a later one."""

    def __init__(self, inputs: int, outputs: int, heads: int = 2, dropout: float = 0.3) -> None:
        super().__init__()
        self.embedding = Perceptron(inputs, outputs, 1, dropout)
        self.layer = nn.TransformerEncoderLayer(outputs, heads, outputs, 0.0, norm_first=True)
        self.dropout = nn.Dropout(dropout)

    def forward(self, features: Tensor) -> Tensor:
        mask = nn.Transformer.generate_square_subsequent_mask(len(features), features.device)
        return self.dropout(self.layer(self.embedding(features), mask, is_causal=True))
