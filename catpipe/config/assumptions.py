"""What a fit of simulated readings is told: the keys of a model file, and those of `data` that describe the sources."""

from dataclasses import replace
from typing import Any, NamedTuple

from catpipe.errors import suggest
from catpipe.model import shapes
from catpipe.model.description import Heat, Model, Scalar, System
from catpipe.recovery.preparation.apparatus import Apparatus, described
from catpipe.recovery.preparation.settings import Assumptions, Settings
from catpipe.schema.validation import Context, InvalidError, validate


class Simulated(NamedTuple):
    """An experiment with readings. `written` has its sections as the config gives them, with the parameters' names."""

    model: Model
    sensors: dict[str, shapes.Shape]
    sampled: bool
    written: dict[str, Any]


def read_assumptions(raw: Any, key: str, simulated: Simulated, context: Context) -> Settings:
    """By default the fit knows the operator and the sensors. It never knows the catalysts or the background."""
    if not isinstance(raw, dict):
        raise InvalidError([f"{key}: give a mapping of keys to values"])
    valid = [*Assumptions.model_fields, *Apparatus.model_fields]
    valid.remove("time_unit")  # simulated readings are not dated
    if unknown := [name for name in raw if name not in valid]:
        raise InvalidError([f"{key}.{name}: unknown key; with readings, {suggest(name, valid)}" for name in unknown])
    of_the_model = {name: value for name, value in raw.items() if name in Apparatus.model_fields}
    told = {name: value for name, value in raw.items() if name not in of_the_model}
    operator = simulated.model.operator
    if simulated.sampled:
        if unused := [name for name in raw if name in (*of_the_model, "decay")]:
            reason = "has no use beside sampling, where the readings of ⟨u, A*g⟩ stand for the operator"
            raise InvalidError([f"{key}.{name}: {reason}; remove one of the two" for name in unused])
        told["decay"] = 0
    elif of_the_model or not ("decay" in told or isinstance(operator, Scalar)):
        told["model"] = _apparatus(of_the_model, key, simulated, context)
    elif isinstance(operator, Scalar):
        told.setdefault("decay", -operator.value)
    return validate(Settings, told, key, context)


def _apparatus(raw: dict[str, Any], key: str, simulated: Simulated, context: Context) -> Apparatus:
    model, written = simulated.model, simulated.written
    if isinstance(model.operator, Heat) and not raw.keys() & {"model", "shapes", "candidates", "locate"}:
        mend = "say where sources may sit, such as {heater: {at: [0]}}; or give locate, or a decay for the operator"
        raise InvalidError([f"{key}.shapes: is missing; {mend}"])
    whole = {"sensors": written["sensors"] or None} | raw | {"model": _system(raw.get("model", {}), written["model"])}
    if isinstance(own := raw.get("parameters", {}), dict):
        whole["parameters"] = written.get("parameters", {}) | own  # one that follows from a fitted one is unknown too
    apparatus = described(whole, key, context)
    if set(apparatus.sensors or ()) != set(simulated.sensors):
        raise InvalidError([f"{key}.sensors: give one for each of {', '.join(simulated.sensors)}"])
    # Events are scored in the true space.
    if apparatus.extent is not None and apparatus.model.space.axes != model.space.axes:
        raise InvalidError([f"{key}.model: has other axes than the true model, so no place could be scored"])
    if apparatus.by_shape and apparatus.extent is None:
        validate(shapes.Shapes, apparatus.sources, f"{key}.shapes", replace(context, space=model.space))
    return apparatus


def _system(assumed: Any, true: dict[str, Any]) -> Any:
    """What the fit assumes of the operator and its space, with the truth for the rest."""
    if not isinstance(assumed, dict):
        return assumed
    operator = assumed.get("operator")
    own_space = assumed.keys() & {"grid", "unbounded"} or (
        isinstance(operator, dict) and operator.get("kind") == "matrix"
    )
    return {key: true[key] for key in (["operator"] if own_space else System.model_fields) if key in true} | assumed
