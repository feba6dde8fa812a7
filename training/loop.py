"""The descent. Each step has a new batch, which depends only on the seed and the step, so a resumed run is the same."""

import time
from dataclasses import asdict, dataclass, field
from pathlib import Path

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional
from torch.utils.data import DataLoader, Dataset

from catpipe.io import store
from catpipe.schema.arrays import Array
from training.batches import TURNED, Batch, batch
from training.network import Weights, forward, initial_weights

SAVE_EVERY = 500


@dataclass(frozen=True)
class Settings:
    seed: int = 1
    steps: int = 50_000
    learning_rate: float = 2.5e-3
    weight_decay: float = 0.03
    precision: str = field(
        default="bfloat16",
        metadata={"choices": ("bfloat16", "float32"), "help": "float32 is for a processor that lacks the other"},
    )


class Batches(Dataset):
    def __init__(self, seed: int):
        self.seed = seed

    def __getitem__(self, step: int) -> Batch:
        return batch(self.seed, step)


def train(settings: Settings, checkpoint: Path) -> dict[str, Array]:
    """One core simulates while the other descends."""
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)
    weights = initial_weights(settings.seed)
    optimisers = _optimisers(weights, settings)
    done = _resume(checkpoint, settings, weights, optimisers) if checkpoint.exists() else 0
    steps = range(done, settings.steps)
    batches = DataLoader(Batches(settings.seed), batch_size=None, sampler=steps, num_workers=1, prefetch_factor=30)
    losses, began = [], time.monotonic()
    for step, own in zip(steps, batches, strict=True):
        parts = _losses(weights, own, getattr(torch, settings.precision))
        parts.sum().backward()
        torch.nn.utils.clip_grad_norm_(weights.values(), 10, error_if_nonfinite=True)
        for optimiser in optimisers:
            optimiser.param_groups[0]["lr"] = settings.learning_rate * _schedule(step, settings.steps)
            optimiser.step()
            optimiser.zero_grad()
        losses.append(parts.detach().numpy())
        if (step + 1) % SAVE_EVERY == 0 or step + 1 == settings.steps:
            _save(checkpoint, settings, weights, optimisers, step + 1)
            mean = "mass {:.3f}, votes {:.3f}, signs {:.3f}".format(*np.mean(losses[-SAVE_EVERY:], axis=0))
            print(f"step {step + 1} of {settings.steps}, {(time.monotonic() - began) / 60:.1f} min: {mean}", flush=True)
    return {name: weight.detach().numpy() for name, weight in weights.items()}


def _losses(weights: Weights, own: Batch, precision: torch.dtype) -> Tensor:
    """Cross-entropy is least where each cell's mass is its expected number of starts, so masses add up to chances."""
    rounded = {name: weight.to(precision) for name, weight in weights.items()}
    signs, votes = forward(rounded, [torch.from_numpy(halving).to(precision) for halving in own.features], own.upright)
    votes = torch.cat(votes, 1).float()
    places, labels = torch.from_numpy(own.places).unbind(1), torch.from_numpy(own.labels)
    mass, there = labels[:, 0], votes[places]
    # A record of hundreds of events counts for more than one of two, but not a hundred times more.
    importance = (torch.zeros(own.upright).index_add(0, places[0], mass) + 2) ** -0.45 / own.upright
    weight = importance[places[0]] * mass
    entropy = importance @ functional.softplus(votes[..., 0]).sum((1, 2)) - weight @ there[:, 0]
    misvoted = weight @ functional.smooth_l1_loss(there[:, 1:], labels[:, 1:], reduction="none", beta=0.5).sum(1)
    # The logits are for a world in which both signs are as common.
    prior = torch.tensor([1, 2 * (1 - TURNED), 2 * TURNED, 1]).log()
    wrong_signs = functional.cross_entropy(signs.float() + prior, torch.from_numpy(own.signs))
    return torch.stack([entropy, 0.4 * misvoted, 3 * wrong_signs])


def _optimisers(weights: Weights, settings: Settings) -> list[torch.optim.Optimizer]:
    """Muon for the inner matrices, and Adam for the rest."""
    inner = [name for name in weights if not name.endswith("bias") and name not in ("votes", "signs.2")]
    matrices, rest = [weights[name] for name in inner], [weights[name] for name in weights if name not in inner]
    return [
        torch.optim.Muon(matrices, weight_decay=settings.weight_decay, adjust_lr_fn="match_rms_adamw"),
        torch.optim.AdamW(rest, weight_decay=0, fused=True),
    ]


def _schedule(step: int, steps: int) -> float:
    return min((step + 1) / 100, 1, 1.25 * (1 - step / steps))


def _save(path: Path, settings: Settings, weights: Weights, optimisers: list[torch.optim.Optimizer], done: int) -> None:
    states = [optimiser.state_dict() for optimiser in optimisers]
    with store.replacing(path) as partial:
        torch.save({"settings": asdict(settings), "done": done, "weights": weights, "optimisers": states}, partial)


def _resume(path: Path, settings: Settings, weights: Weights, optimisers: list[torch.optim.Optimizer]) -> int:
    saved = torch.load(path, weights_only=True)
    if saved["settings"] != asdict(settings):
        raise SystemExit(f"{path} is of a run with {saved['settings']}. Give those settings, or delete it.")
    for name, weight in weights.items():
        weight.data.copy_(saved["weights"][name].data)
    for optimiser, state in zip(optimisers, saved["optimisers"], strict=True):
        optimiser.load_state_dict(state)
    return saved["done"]
