"""Fit a network to sentence pairs, with Adam, in rounds that a later run can resume.

A *round* is about an epoch. After each, a running average of the weights is validated,
and all the state is saved. No setting depends on the number of epochs, so a run that asks for more
resumes a shorter one.
"""

from __future__ import annotations

import copy
import logging
import math
import time
from pathlib import Path

import numpy as np
import safetensors.torch
import torch
from torch import Tensor

from scfgjit.formats.io.files import atomic_write
from scfgjit.neural.network import Network
from scfgjit.neural.pieces import BORDER, PADDING
from scfgjit.neural.scorer import using_threads
from scfgjit.training.neural.batches import PiecePairs
from scfgjit.training.neural.sizes import Size

_LABEL_SMOOTHING = 0.1
_LOSS_RUN = 256  # pieces
_ROUND_STEPS = (100, 1000)  # the fewest and the most
_WARM_UP_ROUNDS = 2
_MAX_WARM_UP_STEPS = 1000
_PATIENCE = 4  # rounds without a better dev loss, after which training ends
_AVERAGED_SHARE = 0.1  # of the steps so far, that the running average mostly consists of
_TIMED_STEPS = (3, 13)  # the forecast of time rests on the steps between these
_log = logging.getLogger("scfgjit")


def _loss(network: Network, pairs: PiecePairs, batch: np.ndarray, smoothing: float) -> Tensor:
    """Return the cross-entropy of each target piece of a batch."""
    device = network.embedding.weight.device
    sides = pairs.padded(batch)
    # Were these places found on a GPU, Python would have to wait for it at each step.
    arrays = *sides, np.flatnonzero(sides[1] != PADDING)
    source, target, places = (torch.from_numpy(a).to(device, non_blocking=True) for a in arrays)
    previous = torch.nn.functional.pad(target[:, :-1], (1, 0), value=BORDER)
    positions = torch.arange(target.shape[1], device=device)
    is_later = positions > positions[:, None]
    states = network.decode(source, network.encode(source), previous, positions, is_later)
    states, next_pieces = states.flatten(0, 1).index_select(0, places), target.flatten()[places]
    # A CPU is faster on runs whose logits fit its cache.
    run_length = _LOSS_RUN if device.type == "cpu" else target.numel()
    runs = zip(states.split(run_length), next_pieces.split(run_length))
    loss_of = torch.nn.CrossEntropyLoss(reduction="none", label_smoothing=smoothing)
    return torch.cat([loss_of(network.logits(run), pieces) for run, pieces in runs])


class _Run:
    """The state of training, all of which a checkpoint holds."""

    def __init__(self, size: Size, piece_count: int, device: str) -> None:
        self.network = Network(size.shape, piece_count, size.dropout).to(device)
        self.average, self.best = (copy.deepcopy(self.network).eval() for _ in range(2))
        self.optimizer = torch.optim.Adam(self.network.parameters(), betas=(0.9, 0.98), fused=True)
        self.steps = 0
        self.dev_losses: list[float] = []  # per round

    def _networks(self) -> torch.nn.Module:
        return torch.nn.ModuleList([self.network, self.average, self.best])

    def save(self, path: Path) -> None:
        tensors = {f"networks/{key}": value for key, value in self._networks().state_dict().items()}
        for number, state in self.optimizer.state_dict()["state"].items():
            tensors |= {f"adam/{number}/{name}": value for name, value in state.items()}
        tensors["progress"] = torch.tensor([self.steps, *self.dev_losses], dtype=torch.float64)
        with atomic_write(path) as file:
            file.write(safetensors.torch.save(tensors))

    def load(self, path: Path) -> None:
        tensors = safetensors.torch.load(path.read_bytes())
        steps, *self.dev_losses = tensors.pop("progress").tolist()
        self.steps = int(steps)
        weights, adam = {}, self.optimizer.state_dict()
        for key, value in tensors.items():
            kind, *names = key.split("/")
            if kind == "adam":
                adam["state"].setdefault(int(names[0]), {})[names[1]] = value
            else:
                weights[names[0]] = value
        self._networks().load_state_dict(weights)
        self.optimizer.load_state_dict(adam)

    @property
    def has_stalled(self) -> bool:
        losses = self.dev_losses
        return len(losses) > _PATIENCE and min(losses[-_PATIENCE:]) > min(losses)

    def step(self, pairs: PiecePairs, batch: np.ndarray, learning_rate: float) -> None:
        self.optimizer.param_groups[0]["lr"] = learning_rate
        self.optimizer.zero_grad()
        _loss(self.network, pairs, batch, _LABEL_SMOOTHING).mean().backward()
        torch.nn.utils.clip_grad_norm_(self.network.parameters(), 1.0)
        self.optimizer.step()
        self.steps += 1
        share = min(1.0, 1 / (_AVERAGED_SHARE * self.steps))
        update_average = torch.optim.swa_utils.get_ema_multi_avg_fn(1 - share)
        update_average(list(self.average.parameters()), list(self.network.parameters()), None)

    def validate(self, dev: PiecePairs, batch_pieces: int) -> None:
        """Note the average's loss on the dev set, and keep the average if it is the best so far."""
        with torch.no_grad():
            losses = [
                _loss(self.average, dev, batch, 0.0) for batch in dev.batches(batch_pieces, 0)
            ]
        self.dev_losses.append(float(torch.cat(losses).mean()))
        if self.dev_losses[-1] == min(self.dev_losses):
            self.best.load_state_dict(self.average.state_dict())


def _log_forecast(seconds: float, epochs: int, device: str) -> None:
    unit = "CPU" if device == "cpu" else "GPU"
    duration = f"{seconds / 3600:.1f} hours" if seconds > 7200 else f"{math.ceil(seconds / 60)} min"
    _log.info(f"training the network to epoch {epochs} will take up to {duration} on the {unit}")


def fit_network(
    pairs: PiecePairs,
    dev: PiecePairs,
    size: Size,
    piece_count: int,
    epochs: int,
    seed: int,
    checkpoint: Path,
    threads: int,
) -> bytes:
    """Train a network, or go on from its checkpoint, and return its best weights."""
    device = "cuda" if torch.cuda.is_available() else "cpu"
    epoch_steps = len(pairs.batches(size.batch_pieces, seed))
    round_steps = int(np.clip(epoch_steps, *_ROUND_STEPS))
    last_step = epochs * epoch_steps
    with torch.random.fork_rng(), using_threads(threads):
        torch.manual_seed(seed)
        run = _Run(size, piece_count, device)
        if checkpoint.exists():
            run.load(checkpoint)
        if run.steps > last_step:
            done = run.steps / epoch_steps
            _log.warning(f"the network has had {done:.1f} epochs in an earlier run, and keeps them")
        elif run.steps:
            _log.info(f"the network resumes after epoch {run.steps / epoch_steps:.1f}")
        first_step, started = run.steps, time.perf_counter()
        batches: list[np.ndarray] = []
        while run.steps < last_step and not run.has_stalled:
            epoch, at = divmod(run.steps, epoch_steps)
            if at == 0 or not batches:
                batches = pairs.batches(size.batch_pieces, seed + epoch)
            torch.manual_seed(seed + run.steps)  # so that an interruption changes no dropout
            progress = (run.steps + 1) / min(_WARM_UP_ROUNDS * round_steps, _MAX_WARM_UP_STEPS)
            run.step(pairs, batches[at], size.learning_rate * min(progress, progress**-0.5))
            if run.steps - first_step == _TIMED_STEPS[0]:
                started = time.perf_counter()
            elif run.steps - first_step == _TIMED_STEPS[1]:
                pace = (time.perf_counter() - started) / (_TIMED_STEPS[1] - _TIMED_STEPS[0])
                _log_forecast(pace * (last_step - run.steps), epochs, device)
            if run.steps % round_steps == 0 or run.steps == last_step:
                run.validate(dev, size.batch_pieces)
                run.save(checkpoint)
                _log.info(f"epoch {run.steps / epoch_steps:.1f}: dev loss {run.dev_losses[-1]:.3f}")
    return run.best.as_bytes()
