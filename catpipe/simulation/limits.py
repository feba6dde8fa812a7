"""What the solver refuses to allocate."""

from catpipe.errors import CatpipeError
from catpipe.simulation.piecewise import DEGREE

MAX_VECTORS = 3000
MAX_PANELS = 200_000
MAX_BYTES = 8 * 2**30


def afford(vectors: int, states: int, panels: int = 0) -> None:
    """Refuse a solution with this many basis vectors and time panels if it is beyond the limits."""
    size = 8 * vectors * (states + panels * (DEGREE + 1))
    if vectors > MAX_VECTORS or size > MAX_BYTES:
        raise CatpipeError(
            f"the solution would need {vectors:,} basis vectors and {size / 2**30:.1f} GB, beyond the limits of "
            f"{MAX_VECTORS:,} and {MAX_BYTES // 2**30} GB. Use fewer cells or fewer different source shapes, "
            "or raise model.tolerance."
        )
