"""What the network that was trained says of one trace. The tests hold the package's NumPy pass to it."""

from pathlib import Path

import numpy as np
import torch

from catpipe.recovery.finder.pyramid import features, pyramid
from catpipe.schema.arrays import Array
from training.network import forward

OUTPUTS = Path(__file__).parents[1] / "tests" / "finder_outputs.npz"


def outputs(weights: dict[str, Array]) -> dict[str, Array]:
    cells = np.arange(301)  # Its halvings have odd and even lengths.
    values = np.exp(-(cells % 110) / 15) + np.sin(cells / 4) / 9 + np.random.default_rng(0).normal(0, 0.05, len(cells))
    coverage = (cells // 10 != 17).astype(float)
    shown = [torch.from_numpy(features(halving, 1))[None] for halving in pyramid(values, coverage)]
    signs, votes = forward({name: torch.from_numpy(weight).double() for name, weight in weights.items()}, shown, 1)
    return {"values": values, "coverage": coverage, "signs": signs[0].numpy(), "votes": torch.cat(votes, 1)[0].numpy()}
