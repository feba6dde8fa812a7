"""What the paper's two theorems have in common."""

from typing import NamedTuple, cast

import numpy as np

from catpipe.measurement.samples import Design, whole_steps
from catpipe.recovery.events import Columns
from catpipe.recovery.interface import Priors
from catpipe.schema.arrays import Array

NEEDS = ("separation", "lipschitz", "mass")


class Constants(NamedTuple):
    """The paper's β, σ, ρ̌, ρ̂, D, L and H."""

    step: float
    noise: float
    slowest: float
    fastest: float
    separation: float
    lipschitz: float
    mass: float

    @classmethod
    def of(cls, design: Design, priors: Priors, gain: float = 1.0, sigma: float | None = None) -> "Constants":
        """`gain` is how much more of the numerical error the samples in use have than m_n.

        `sigma` is the bound on their noise, where it is not the design's σ.
        """
        given = (cast(float, getattr(priors, name)) for name in NEEDS)
        noise = design.sigma if sigma is None else sigma
        return cls(design.sampling.step, noise + gain * design.precision, *priors.rate, *given)

    @property
    def pause(self) -> int:
        """The steps from one detection to the next place where another is looked for."""
        return 3 + whole_steps(self.separation, self.step)


def exp(x: Array | float) -> Array:
    """The exponential, kept finite: a bound that large says nothing either way."""
    return np.exp(np.minimum(x, 200.0))


def void(design: Design) -> str:
    return "Gaussian noise has no bound σ" if design.distribution == "gaussian" and design.sigma else design.void


def passing(jumps: Array) -> Array:
    """The trial, the cell and the sensor of each true entry, in order of trial and cell. `nonzero` is far slower."""
    trials, sensors, cells = np.unravel_index(np.flatnonzero(jumps.swapaxes(1, 2)), jumps.swapaxes(1, 2).shape)
    return np.stack([trials, cells, sensors])[:, np.lexsort((cells, trials))]


def whole(cells: Array, count: int) -> Array:
    """Whether two more of the `count` cells follow each of these, as an estimate of more than the time needs."""
    return cells + 2 < count


def found(trials: Array, cells: Array, step: float, complete: Array, **estimates: Array) -> Columns:
    """The events at these cells. `estimates` are of those that are `complete`, and the others have a time alone."""
    columns = {"trial": trials, "time": cells * step, "time_bound": np.full(len(cells), step)}
    columns["note"] = np.array(["too near the end for a rate or a coefficient", ""], object)[complete.astype(int)]
    for name, values in estimates.items():
        columns[name] = np.full((len(cells), estimates["coefficient"].shape[1]), np.nan)
        columns[name][complete] = values
    return columns
