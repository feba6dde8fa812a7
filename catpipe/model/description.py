"""The problem u' = Au + Σ h_j exp(-ρ_j (t - t_j)) [t_j ≤ t < t_j + d_j] + η, as frozen data."""

import functools
import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Discriminator, Field, Tag, ValidationInfo, field_validator, model_validator

from catpipe.errors import suggest
from catpipe.io.matrix import ArrayFile, read_matrix
from catpipe.model import shapes
from catpipe.model.mesh import read_mesh
from catpipe.model.shapes import Background, Compact, Formula, Shape
from catpipe.model.space import Line, Space
from catpipe.model.track import Track
from catpipe.model.wind import Puffs, Wind
from catpipe.schema.validation import (
    Label,
    NonNegative,
    Number,
    Positive,
    Section,
    Unbounded,
    Whole,
    context_of,
    listed,
)

if TYPE_CHECKING:
    from catpipe.model.wind_file import Station

MAX_CELLS = 4_200_000
MAX_CATALYSTS = 5000
_HOUR = 3600.0


class Axis(Section):
    range: tuple[Number, Number]
    """The two ends."""
    cells: Annotated[Whole, Field(ge=1)]
    """The number of equal cells. Values sit at their centres."""

    @field_validator("range")
    @classmethod
    def _increasing(cls, ends: tuple[float, float]) -> tuple[float, float]:
        if not ends[0] < ends[1]:
            raise ValueError("give the low end first, and a higher end after it")
        return ends


class Grid(Section):
    x: Axis
    """The first axis."""
    y: Axis | None = None
    """The second axis, for 2-D and 3-D."""
    z: Axis | None = None
    """The third axis, for 3-D."""

    @property
    def space(self) -> Space:
        return Space(tuple(Line(name, axis.range[0], axis.range[1], axis.cells) for name, axis in self if axis))

    @model_validator(mode="after")
    def _affordable(self) -> Self:
        if self.space.size > MAX_CELLS:
            raise ValueError(f"has {self.space.size:,} cells; use at most {MAX_CELLS:,}")
        return self


class Robin(Section):
    """∂u/∂n + robin · u = 0, with n the outward normal."""

    robin: NonNegative


Side = Annotated[
    Annotated[Literal["dirichlet", "neumann", "closed", "periodic"], Tag("<word>")] | Annotated[Robin, Tag("<robin>")],
    Discriminator(lambda raw: "<robin>" if isinstance(raw, Mapping | Robin) else "<word>"),
]
Sides = Annotated[tuple[Side, Side], BeforeValidator(lambda raw: raw if isinstance(raw, list | tuple) else (raw, raw))]


class BySide(Section):
    """For each axis, one condition, or one for its low and one for its high end."""

    x: Sides | None = None
    y: Sides | None = None
    z: Sides | None = None

    @field_validator("x", "y", "z")
    @classmethod
    def _paired(cls, sides: Sides | None) -> Sides | None:
        if sides and sides.count("periodic") == 1:
            raise ValueError("make both ends periodic, or neither")
        return sides


def _boundary_form(raw: Any) -> str:
    by_side = isinstance(raw, BySide) or (isinstance(raw, Mapping) and "robin" not in raw)
    return "<by side>" if by_side else "<all>"


class Heat(Section):
    """A u = ∇·(diffusivity ∇u) - ∇·(velocity u) - decay u."""

    kind: Literal["heat"] = "heat"
    diffusivity: Formula = "1"
    """A number or an expression in space, nowhere negative."""
    velocity: Annotated[tuple[Formula, ...], BeforeValidator(listed)] = ()
    """One number or expression for each axis."""
    wind: Wind | None = None
    """In an unbounded medium, a measured wind in place of `velocity`."""
    decay: Formula = "0"
    """A number or an expression in space. A negative one is growth."""
    boundary: Annotated[
        Annotated[Side, Tag("<all>")] | Annotated[BySide, Tag("<by side>")], Discriminator(_boundary_form)
    ] = "dirichlet"
    """`dirichlet`, `neumann`, `closed`, `periodic` or `{robin: c}`; by side, `{x: [LOW, HIGH], y: BOTH}`."""

    def sides(self, axis: str) -> Sides:
        return getattr(self.boundary, axis) if isinstance(self.boundary, BySide) else (self.boundary,) * 2

    @field_validator("diffusivity")
    @classmethod
    def _not_negative(cls, text: str, info: ValidationInfo) -> str:
        space = context_of(info).space
        if space and space.unbounded:
            if float(text) <= 0:
                raise ValueError(f"is {text}; an unbounded medium needs a diffusivity above 0")
        elif space and shapes.values(text, space).min() < 0:
            raise ValueError(f"{text!r} is negative on the grid; give a diffusivity of 0 or more")
        return text

    @field_validator("diffusivity", "velocity")
    @classmethod
    def _finite_on_faces(cls, given: Any, info: ValidationInfo) -> Any:
        space = context_of(info).space
        for line in space.lines if space else ():
            for text in listed(given):
                shapes.finite(text, **space.points(**{line.name: line.faces}))
        return given

    @field_validator("velocity", "boundary")
    @classmethod
    def _covers_the_axes(cls, given: Any, info: ValidationInfo) -> Any:
        space = context_of(info).space
        if space and (
            (isinstance(given, tuple) and len(given) not in (0, len(space.axes)))
            or (isinstance(given, BySide) and tuple(name for name, sides in given if sides) != space.axes)
        ):
            raise ValueError(
                f"give one for each axis of the {'medium' if space.unbounded else 'grid'}: {', '.join(space.axes)}"
            )
        return given


class Scalar(Section):
    """A = value · I."""

    kind: Literal["scalar"] = "scalar"
    value: Number
    """The multiple of the identity. Without a grid there is one state."""


class Matrix(Section):
    """A as it is given or, with a mass matrix, A = M⁻¹K."""

    kind: Literal["matrix"] = "matrix"
    values: tuple[tuple[Number, ...], ...] | None = None
    """The rows of A."""
    file: ArrayFile | None = None
    """A [file of numbers](research.md#files-of-numbers) that holds A, in place of `values`."""
    mass: ArrayFile | None = None
    """A file with M, for `M u' = K u + M F`. `values` or `file` then hold K, and `⟨u, g⟩` is `gᵀ M u`."""
    nodes: ArrayFile | None = None
    """A table with a row for each state, and the columns `x`, `y` and `z` or the first of them, for formulas."""
    states: tuple[Label, ...] = ()
    """The states' names; 1, 2, … if left out."""

    @property
    def size(self) -> int:
        return read_matrix(self.file).shape[0] if self.file else len(self.values or ())

    @model_validator(mode="after")
    def _square(self) -> Self:
        if (self.values is None) == (self.file is None):
            raise ValueError("give either values or file")
        if not self.size or any(len(row) != self.size for row in self.values or ()):
            raise ValueError("values must be square: give as many numbers in each row as there are rows")
        if self.states and not len(self.states) == len(set(self.states)) == self.size:
            raise ValueError(f"give {self.size} different names in states")
        return self


@functools.lru_cache(maxsize=8)
def _of_states(states: tuple[str, ...], size: int, mass: ArrayFile | None, nodes: ArrayFile | None) -> Space:
    return Space(states=states or tuple(str(i + 1) for i in range(size)), mesh=read_mesh(size, mass, nodes))


def _known_kind(raw: Any) -> Any:
    kind = raw.get("kind") if isinstance(raw, Mapping) else getattr(raw, "kind", None)
    if kind not in (kinds := ("heat", "scalar", "matrix", "puffs")):
        raise ValueError(f"kind is {kind!r}; {suggest(kind, kinds)}")
    return raw


Operator = Annotated[
    Annotated[Heat, Tag("<heat>")]
    | Annotated[Scalar, Tag("<scalar>")]
    | Annotated[Matrix, Tag("<matrix>")]
    | Annotated[Puffs, Tag("<puffs>")],
    Discriminator(lambda raw: f"<{raw['kind'] if isinstance(raw, Mapping) else raw.kind}>"),
    BeforeValidator(_known_kind),
]


def _space(grid: Grid | None, unbounded: tuple[str, ...], operator: Operator) -> Space:
    if isinstance(operator, Puffs):
        if unbounded != ("x", "y", "z"):
            raise ValueError("puffs move in open air; give model.unbounded: [x, y, z], and no grid")
        return Space(unbounded=unbounded, windy=True, grounded=True)
    if isinstance(operator, Heat) and operator.wind and (operator.velocity or not unbounded):
        raise ValueError("a measured wind takes the place of velocity, and needs model.unbounded in place of a grid")
    if unbounded:
        if not isinstance(operator, Heat):
            raise ValueError("only heat and puffs have a closed form; remove model.unbounded")
        if operator.boundary != Heat.model_fields["boundary"].default:
            raise ValueError("an unbounded medium has no walls; remove boundary, or use a grid")
        return Space(unbounded=unbounded, windy=bool(operator.wind))
    if isinstance(operator, Matrix):
        if not grid:
            return _of_states(operator.states, operator.size, operator.mass, operator.nodes)
        if operator.mass or operator.nodes or operator.states:
            raise ValueError("a grid has its own coordinates and inner product; remove it, or mass, nodes and states")
        if grid.space.size != operator.size:
            raise ValueError(f"the matrix has {operator.size:,} rows; give model.grid as many cells, or remove it")
    if not grid and isinstance(operator, Heat):
        raise ValueError("heat needs a grid; add model.grid, or model.unbounded for a medium without walls")
    if not grid:
        return Space(states=("u",))
    space = grid.space
    rings = [axis for axis in space.axes if isinstance(operator, Heat) and "periodic" in operator.sides(axis)]
    return space.joined(rings) if rings else space


class System(Section):
    """An operator and its space, without sources."""

    grid: Grid | None = None
    """The cells. A matrix may have them, and then has a row for each, with the last axis running fastest."""
    unbounded: Annotated[tuple[Literal["x", "y", "z"], ...], BeforeValidator(listed)] = ()
    """In place of `grid`, the axes of a uniform medium without walls, such as `[x, y]`."""
    operator: Operator
    """A: its `kind` is `heat`, `scalar`, `matrix` or `puffs`."""

    @property
    def space(self) -> Space:
        return _space(self.grid, self.unbounded, self.operator)

    @property
    def wind(self) -> Wind | None:
        """The measured one."""
        return self.operator.wind if isinstance(self.operator, Heat | Puffs) else None

    @property
    def station(self) -> "Station":
        """Of a system with a measured wind."""
        from catpipe.model.wind_file import Station  # it brings in pandas, which other models do without

        assert self.wind
        return Station.of(self.wind, self.operator if isinstance(self.operator, Puffs) else None)

    def track_between(self, first: float, last: float) -> Track | None:
        """The measured wind of a simulation. If it is dated, time counts in seconds from its first row."""
        return self.station.track(first, last) if self.wind else None

    def flow(self, seconds: float) -> float:
        """The amount that a source of strength 1 gives in a unit of time of so many seconds. A gas leaks in kg/h."""
        return seconds / _HOUR if isinstance(self.operator, Puffs) and self.operator.gas else 1.0

    @field_validator("grid")
    @classmethod
    def _note_grid(cls, grid: Grid | None, info: ValidationInfo) -> Grid | None:
        context_of(info).space = grid and grid.space
        return grid

    @field_validator("unbounded")
    @classmethod
    def _note_axes(cls, axes: tuple[str, ...], info: ValidationInfo) -> tuple[str, ...]:
        if axes and info.data.get("grid"):
            raise ValueError("give grid or unbounded, and not both")
        if list(axes) != sorted(set(axes)):
            raise ValueError("name each axis once, in the order x, y, z")
        if axes:
            context_of(info).space = Space(unbounded=axes)
        return axes

    @field_validator("operator")
    @classmethod
    def _note_space(cls, operator: Operator, info: ValidationInfo) -> Operator:
        if "grid" in info.data and "unbounded" in info.data:
            context_of(info).space = _space(info.data["grid"], info.data["unbounded"], operator)
        return operator


class Catalyst(Section):
    time: NonNegative
    """When it begins: the intake time t_j."""
    rate: Annotated[Unbounded, Field(ge=0)]
    """How fast it fades, ρ_j. With 0 it stays on. With `inf` it is a burst: its content is added to u at once."""
    content: Compact
    """Its profile in space: the shape h_j."""
    duration: Positive | None = None
    """How long it stays on. By default it never stops."""

    @property
    def switches(self) -> list[tuple[float, float]]:
        """The times and the shares of the sources without a stop that add up to it."""
        if self.duration is None:
            return [(self.time, 1.0)]
        return [(self.time, 1.0), (self.time + self.duration, -math.exp(-self.rate * self.duration))]

    @model_validator(mode="after")
    def _can_last(self) -> Self:
        if self.duration and math.isinf(self.rate):
            raise ValueError("a burst is over at once; remove duration, or give a rate below inf")
        return self


class Model(System):
    horizon: Positive
    """The end of time. It starts at 0."""
    initial: Shape = "0"
    """The shape u(0)."""
    background: Background = "0"
    """η, an expression in space and `t`; for a matrix, one for all states or a list."""
    catalysts: Annotated[tuple[Catalyst, ...], Field(max_length=MAX_CATALYSTS)] = ()
    """The sources to recover."""
    tolerance: Annotated[Number, Field(ge=1e-15, le=1e-2)] = 1e-8
    """The solver's largest relative defect: see [the simulator](simulator.md)."""

    @field_validator("horizon")
    @classmethod
    def _note_horizon(cls, horizon: float, info: ValidationInfo) -> float:
        context_of(info).horizon = horizon
        return horizon

    @property
    def track(self) -> Track | None:
        return self.track_between(0.0, self.horizon)
