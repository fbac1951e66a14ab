"""A small recurrent neural point process: the rival of `--context`.

A GRU reads each instant's types, gap and mark. From its state, a hidden layer gives each type's
intensity as a step function of the time since that instant, so the likelihood is exact.
"""

import time
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from tickhawk.engine.events.window import Window
from tickhawk.engine.model.context.cells import AGE_EDGES

_EDGES = np.append(
    np.union1d(AGE_EDGES[:-1], np.round(10 ** np.arange(6, 10.6, 0.25))) / 1e9, np.inf
)
"""Seconds: the context's bins, and more at long ages, where it has no Hawkes kernel to help."""
_UNITS, _LENGTH, _WARM_UP, _BATCH = 48, 64, 16, 32
_DECAYS = 10.0 ** np.arange(-2, 4)
_HELD_BACK = 0.15


class Data(NamedTuple):
    """A row for each gap between instants."""

    inputs: Tensor
    exposure: Tensor
    """The gap's seconds in each bin."""
    bin: Tensor
    came: Tensor
    """The types at its end."""


class Network(nn.Module):
    def __init__(self, data: Data, rows: int) -> None:
        super().__init__()
        inputs, types = data.inputs.shape[1], data.came.shape[1]
        self.recurrent = nn.GRU(inputs, _UNITS, batch_first=True)
        last = nn.Linear(2 * _UNITS, (len(_EDGES) - 1) * types)
        self.head = nn.Sequential(
            nn.Linear(_UNITS + inputs, 2 * _UNITS), nn.SiLU(), nn.Dropout(0.1), last
        )
        # It starts from each bin's mean rates.
        counts = torch.zeros(len(_EDGES) - 1, types).index_add(0, data.bin[:rows], data.came[:rows])
        rates = (counts + 0.01) / (data.exposure[:rows].sum(0)[:, None] + 1e-3)
        last.bias.data, last.weight.data = rates.log().ravel(), last.weight.data / 10

    def forward(self, inputs: Tensor, state: Tensor | None = None) -> tuple[Tensor, Tensor]:
        """log λ[sequence, gap, bin, type], and the state to go on from."""
        hidden, state = self.recurrent(inputs, state)
        logs = self.head(torch.cat([hidden, inputs], -1))
        return logs.unflatten(-1, (len(_EDGES) - 1, -1)), state

    def score(self, data: Data, rows: Tensor, skip: int = 0) -> Tensor:
        """Nats an event, over rows[sequence, gap] but the first `skip` of each."""
        logs, rows = self(data.inputs[rows])[0][:, skip:], rows[:, skip:]
        at_end = logs.take_along_dim(data.bin[rows][..., None, None], 2)[:, :, 0]
        spent = (logs.exp().sum(-1) * data.exposure[rows]).sum()
        return ((at_end * data.came[rows]).sum() - spent) / data.came[rows].sum()


def prepare(window: Window, split: int) -> tuple[Data, int]:
    """The context's inputs with decayed counts, and how many gaps end by `split`."""
    instants, row = np.unique(window.time, return_inverse=True)
    came = np.zeros((len(instants), len(window.types)))
    came[row, window.type] = 1
    gaps = np.diff(instants) / 1e9
    counts = np.zeros((*came.shape, len(_DECAYS)))
    for m, gap in enumerate(gaps, 1):
        counts[m] = counts[m - 1] * np.exp(-_DECAYS * gap) + came[m, :, None]
    marks = window.marks[window.marks["time"].searchsorted(instants)]
    amounts = [np.log(marks[name]) for name in ("size", "spread", "bid_size", "ask_size")]
    signs = [np.sign(marks[name]) for name in ("move", "widening", "growth")]
    share = marks["bid_size"] / (marks["bid_size"] + marks["ask_size"])
    columns = [came, np.log(np.append(1, gaps)), share, *amounts, *signs, *np.abs(signs)]
    inputs = np.column_stack([*columns, np.log1p(counts).reshape(len(came), -1)])[:-1]
    known = int(instants.searchsorted(split, "right")) - 1
    inputs = (inputs - np.nanmean(inputs[:known], 0)) / (np.nanstd(inputs[:known], 0) + 1e-9)
    exposure = (gaps[:, None] - _EDGES[:-1]).clip(0, np.diff(_EDGES))
    inputs, exposure, came = (
        torch.tensor(values, dtype=torch.float32)
        for values in (np.nan_to_num(inputs).clip(-5, 5), exposure, came[1:])
    )
    return Data(inputs, exposure, torch.tensor(_EDGES.searchsorted(gaps) - 1), came), known


def train(data: Data, known: int, steps: int = 1200) -> tuple[Network, float]:
    """The best network on the last of the `known` gaps, which it is not fitted to; and seconds."""
    torch.manual_seed(0)
    torch.set_num_threads(1)
    began, fitted = time.perf_counter(), round(known * (1 - _HELD_BACK))
    network = Network(data, fitted)
    optimiser = torch.optim.AdamW(network.parameters(), 3e-3, weight_decay=0.1)
    schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimiser, steps)
    best, kept = -np.inf, {}
    for step in range(1, steps + 1):
        rows = torch.randint(fitted - _LENGTH, (_BATCH, 1)) + torch.arange(_LENGTH)
        _learn(network.train(), optimiser, network.score(data, rows, _WARM_UP))
        schedule.step()
        if step % 50 == 0:
            with torch.no_grad():
                score = float(network.eval().score(data, torch.arange(fitted, known)[None]))
            if score > best:
                best, kept = score, {k: v.clone() for k, v in network.state_dict().items()}
    network.load_state_dict(kept)
    return network.eval(), time.perf_counter() - began


def walk_forward(network: Network, data: Data, known: int, rate: float) -> float:
    """Nats an event after the `known` gaps. At a `rate` above 0 it learns as it goes."""
    optimiser, total = torch.optim.Adam(network.parameters(), rate), 0.0
    for start in range(known - known % _LENGTH - 100 * _LENGTH, len(data.bin), _LENGTH):
        stop = min(start + _LENGTH, len(data.bin))
        first = max(start, known) if stop > known else start
        score = network.score(data, torch.arange(first - _LENGTH, stop)[None], _LENGTH)
        total += score.item() * float(data.came[first:stop].sum()) * (stop > known)
        _learn(network, optimiser, score)
    return total / float(data.came[known:].sum())


def costs(network: Network, data: Data) -> tuple[float, float]:
    """Seconds an instant to predict, with no learning: all at once, and one at a time."""
    with torch.inference_mode():
        whole = []
        for _ in range(3):
            began = time.perf_counter()
            network(data.inputs[None, :20_000])[0].exp()
            whole.append((time.perf_counter() - began) / len(data.inputs[:20_000]))
        state, began = None, time.perf_counter()
        for inputs in data.inputs[:2000]:
            state = network(inputs[None, None], state)[1]
    return min(whole), (time.perf_counter() - began) / 2000


def _learn(network: Network, optimiser: torch.optim.Optimizer, score: Tensor) -> None:
    optimiser.zero_grad()
    (-score).backward()
    nn.utils.clip_grad_norm_(network.parameters(), 1.0)
    optimiser.step()
