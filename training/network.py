"""The network of `catpipe/recovery/finder/network.py` again, for batches and with gradients. It has the same names."""

import torch
from torch import Tensor
from torch.nn import functional

Weights = dict[str, Tensor]

WIDTH, SUMMARY, FEATURES = 48, 96, 10
LAYERS = {  # inputs and outputs; a convolution has three taps
    "read": (3 * 2 * FEATURES, WIDTH),
    "from_finer": (2 * WIDTH, WIDTH),
    **{f"{block}.{half}": (3 * WIDTH, WIDTH) for block in ("encode", "decode", "refine") for half in (1, 2)},
    "summary": (2 * WIDTH, SUMMARY),
    "context.1": (3 * SUMMARY, SUMMARY),
    "context.2": (SUMMARY, 2 * WIDTH),
    "signs.1": (2 * SUMMARY, SUMMARY),
    "signs.2": (SUMMARY, 4),
    "from_coarser": (WIDTH, 2 * WIDTH),
    "votes": (WIDTH, 2 * 2 * 3),
}


def initial_weights(seed: int) -> Weights:
    generator, weights = torch.Generator().manual_seed(seed), {}
    for name, (inputs, outputs) in LAYERS.items():
        gain = 0.3 if name.endswith(".2") or name == "votes" else 1  # Each block starts near the identity.
        weights[name] = torch.randn(inputs, outputs, generator=generator) * gain / inputs**0.5
        weights[f"{name}.bias"] = torch.zeros(outputs)
    weights["votes.bias"][::3] = -6  # Few cells hold a start.
    return {name: weight.requires_grad_() for name, weight in weights.items()}


def forward(weights: Weights, features: list[Tensor], decoded: int) -> tuple[Tensor, list[Tensor]]:
    """The logits of every record's signs, and for the first `decoded` records the votes of each halving.

    Features are by record, cell and feature. Votes are by record, cell, start or stop, and logit, shift or scale.
    """
    states: list[Tensor] = []
    for own in features:
        state = _convolved(weights, "read", _paired(own), 1)
        if states:
            state = state + _dense(weights, "from_finer", _paired(torch.tanh(states[-1])))
        states.append(_block(weights, "encode", state, 2))

    pooled = torch.stack([torch.cat([state.mean(1), state.amax(1)], 1) for state in states], 1)
    summaries = torch.relu(_dense(weights, "summary", pooled))
    finer, coarser = summaries.cummax(1).values, summaries.flip(1).cummax(1).values.flip(1)
    contexts = _two_layers(weights, "context", torch.cat([summaries, finer, coarser], 2))
    signs = _two_layers(weights, "signs", torch.cat([finer[:, -1], summaries[:, -1]], 1))

    votes: list[Tensor] = []
    above = None
    for level in reversed(range(len(states))):
        gain, offset = contexts[:decoded, level, None].chunk(2, 2)
        state = torch.addcmul(offset, states[level][:decoded], 1 + gain)
        if above is not None:
            spread = _dense(weights, "from_coarser", torch.tanh(above)).reshape(decoded, -1, WIDTH)
            state = state + spread[:, : state.shape[1]]
        above = _block(weights, "refine", _block(weights, "decode", state, 3), 1)
        cast = _dense(weights, "votes", torch.relu(above)).reshape(decoded, -1, 2, 3)
        votes.insert(0, cast[:, : features[level].shape[1]])
    return signs, votes


def _paired(cells: Tensor) -> Tensor:
    if cells.shape[1] % 2:
        cells = functional.pad(cells, (0, 0, 0, 1))
    return cells.reshape(len(cells), -1, 2 * cells.shape[2])


def _dense(weights: Weights, name: str, inputs: Tensor) -> Tensor:
    return functional.linear(inputs, weights[name].T, weights[f"{name}.bias"])


def _two_layers(weights: Weights, name: str, inputs: Tensor) -> Tensor:
    return _dense(weights, f"{name}.2", torch.relu(_dense(weights, f"{name}.1", inputs)))


def _convolved(weights: Weights, name: str, inputs: Tensor, dilation: int) -> Tensor:
    """As a picture of one row with its channels last, for which PyTorch has its quickest code."""
    kernel = weights[name].T.reshape(WIDTH, 1, 3, -1).permute(0, 3, 1, 2)
    picture = inputs[:, None].permute(0, 3, 1, 2)
    result = functional.conv2d(picture, kernel, weights[f"{name}.bias"], padding=(0, dilation), dilation=(1, dilation))
    return result.permute(0, 2, 3, 1).squeeze(1)


def _block(weights: Weights, name: str, state: Tensor, dilation: int) -> Tensor:
    hidden = torch.relu(_convolved(weights, f"{name}.1", state, 1))
    return state + _convolved(weights, f"{name}.2", hidden, dilation)
