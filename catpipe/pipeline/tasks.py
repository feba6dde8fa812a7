"""For each stage: what its result depends on, what its job is given, and what it is likely to cost."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from catpipe.config.experiment import Measured, Scenario
from catpipe.config.loading import count_rows
from catpipe.measurement.readings import Schedule
from catpipe.measurement.samples import Sampling, whole_steps
from catpipe.model.description import Model
from catpipe.model.shapes import Shape
from catpipe.pipeline import code
from catpipe.pipeline.stages import recover
from catpipe.pipeline.stages.gathering import Chapter, Gathering
from catpipe.pipeline.stages.trials import Setting
from catpipe.pipeline.task import Task, key_of
from catpipe.recovery import registry
from catpipe.recovery.preparation.apparatus import Apparatus, read_apparatus
from catpipe.recovery.preparation.settings import Settings
from catpipe.schema.validation import spell
from catpipe.scoring.words import describe

Speller = Callable[[Any], str]
SMALL_SECONDS = 20  # about three times what a cluster takes to start a job
JOB_SECONDS = 60  # cheap settings share a job until it would take this long
JOB_CELLS = 1_000_000  # samplings share a job until it would hold this many cells
_DEFAULT_COST = 3e-7  # seconds for each cell, sensor and trial, for an algorithm that states no COST
_BATCHED_COST = 5e-8  # the same for one that takes many trials at once
_EVENT_SECONDS = 3e-4  # far more than it takes: a job then holds at most 200,000 events, and many trials give many jobs
_OWN_SECONDS = 0.02  # a guess for one call of a user's function
_FORMING_COST, _READING_COST = 3e-6, 1e-4  # seconds for each reading, to form samples of it or to fit it
_FIT_SECONDS = 0.3  # for the shortest record
_INVERSION_SECONDS, _INVERSION_COST = 1.0, 4e-4  # the same with places or parameters; the cost is for each catalyst
_SOLVE_COST, _SOLVES_A_PARAMETER = 3e-5, 4  # seconds for each cell and sensor, and how often a trial pays them
_BASIS_MEGABYTES = 1.2e-3  # for each cell and sensor: 150 vectors of doubles
_VALUES_A_MEGABYTE, _EVENTS_IN_A_FILE = 1e5, 10  # guesses, since a plan does not look into a file of readings
_COST_OF_EACH = 6  # times that of one fit of all the columns
_MEASURED_SECONDS, _INVERTING_A_FILE = 10, 120  # more, since a model that is a little off makes a search long
_FILE_SECONDS = 0.02  # to read and score one stored result
_HELD_MEGABYTES = 0.01  # for each point and each input that a job and its Snakemake hold
_CORES_FOR_EACH = 8  # a cluster is asked for these; on one machine, Snakemake gives as many as there are


def _vectors(model: Model) -> int:
    """The solver's basis has about 50 vectors for each shape of source."""
    return min(model.space.size, 50 * (len({catalyst.content for catalyst in model.catalysts}) + 2), 3000)


def solution_megabytes(model: Model) -> float:
    return 8e-6 * _vectors(model) * (model.space.size + 400 * (len(model.catalysts) + 1))


def simulating(model: Model, title: str, spelled: Speller) -> Task:
    states, vectors = model.space.size, _vectors(model)
    return Task(
        "simulate",
        key_of("simulate", [spelled(model)]),
        f"simulating {title}",
        model,
        seconds=1e-6 * states * vectors + 1e-3 * vectors * len(model.catalysts),
        megabytes=2 * solution_megabytes(model) + 4e-3 * states,
    )


def cells(horizon: float, measuring: Sampling | Schedule) -> int:
    return whole_steps(horizon, measuring.step)


def measuring(solved: Task, sensor: Shape, ways: Sequence[Any], title: str, spelled: Speller) -> Task:
    """`ways` are all samplings, or all schedules of readings."""
    model = solved.job
    stage, verb, name = "sample", "sampling", "samplings"
    if isinstance(ways[0], Schedule):
        stage, verb, name = "observe", "reading", "schedules"
    parameters = _object(model=spelled(model), sensor=spelled(sensor), **{name: _array(map(spelled, ways))})
    size = len(ways) * max(cells(model.horizon, way) for way in ways)
    return Task(
        stage,
        key_of(stage, [solved.key, parameters]),
        f"{verb} {title}",
        (sensor, tuple(ways), parameters),
        inputs=(solved.path,),
        seconds=1e-5 * size,
        megabytes=2 * solution_megabytes(model) + 3e-4 * size,
        batch=len(ways) > 1,
    )


def spell_setting(setting: Setting, spelled: Speller) -> str:
    return _object(**{key: spelled(part) for key, part in setting._asdict().items() if part is not None})


def _samples(scenario: Scenario, setting: Setting) -> float:
    way = setting.readings or setting.sampling
    assert way
    return cells(scenario.model.horizon, way) * len(scenario.sensors)


def _apparatus(options: object) -> Apparatus | None:
    """The model that a fit of readings assumes."""
    return read_apparatus(options.model) if isinstance(options, Settings) and options.model else None


def _states_seen(apparatus: Apparatus) -> int:
    """Each sensor has an adjoint solution of its own. Without sensors, each state of a matrix is one."""
    size = apparatus.model.space.size
    return size * len(apparatus.sensors or apparatus.model.space.states)


def _media_megabytes(options: object) -> float:
    """A basis for each sensor, on two grids and for each fitted parameter."""
    if not (apparatus := _apparatus(options)):
        return 0
    return 200 * apparatus.is_open + _BASIS_MEGABYTES * _states_seen(apparatus) * (2 + len(apparatus.ranges))


def _fitting_seconds(options: object, values: float, events: int, trials: int = 1) -> float:
    """To fit so many trials' readings. A medium without fitted parameters is solved once for all of them."""
    apparatus = _apparatus(options)
    once = _SOLVE_COST * _states_seen(apparatus) if apparatus else 0
    if not (apparatus and apparatus.is_open):
        return once + trials * (_FIT_SECONDS + values * _READING_COST)
    unknowns, each = len(apparatus.ranges), _INVERSION_SECONDS + values * _INVERSION_COST * (1 + events)
    return once + trials * (each * (1 + 2 * unknowns) + _SOLVES_A_PARAMETER * unknowns * once)


def recovery_seconds(algorithm: str, scenario: Scenario, setting: Setting) -> float:
    values, trials = _samples(scenario, setting), setting.noise.trials
    if isinstance(setting.options, Settings):
        return _fitting_seconds(setting.options, values, len(scenario.model.catalysts), trials)
    if setting.at_once(algorithm):
        return trials * (values * _BATCHED_COST + len(scenario.model.catalysts) * _EVENT_SECONDS)
    cost = registry.part(algorithm, "COST", _DEFAULT_COST) + (_FORMING_COST if setting.readings else 0)
    return trials * ((_OWN_SECONDS if algorithm in scenario.own else 1e-3) + values * cost)


def recovering(
    algorithm: str,
    scenario: Scenario,
    settings: Sequence[Setting],
    measured: Mapping[str, Task],
    title: str,
    spelled: Speller,
) -> Task:
    """`scenario` gives the model, the sensors and the shapes of sources, which all the settings share."""
    inputs = sorted({task.path for task in measured.values()})
    # Catpipe's algorithms are blind to the order of the sensors. A user's may not be, and may call all of the library.
    if algorithm in scenario.own:
        order, modules = list(scenario.sensors), ["catpipe.api", *(registry.find(n).__name__ for n in registry.names())]
    else:
        order, modules = sorted(measured), [registry.find(algorithm).__name__]
    sensors = {name: inputs.index(measured[name].path) for name in order}
    parameters = _object(
        model=spelled(scenario.model),
        sensors=spelled(scenario.sensors),
        settings=_array(spell_setting(setting, spelled) for setting in settings),
    )
    version = code.digest("recover", *modules)
    events = sum(setting.noise.trials for setting in settings) * len(scenario.model.catalysts)
    stored = 5e-5 * JOB_CELLS if any(task.batch for task in measured.values()) else 0
    components = tuple(scenario.source_shapes or sensors)
    media = max(_media_megabytes(setting.options) for setting in settings)
    return Task(
        "recover",
        key_of("recover", [algorithm, version, *inputs, parameters, spell([order, components])]),
        f"{algorithm} on {title}",
        recover.Job(algorithm, sensors, components, tuple(settings), parameters, scenario.located_axes),
        inputs=tuple(inputs),
        seconds=sum(recovery_seconds(algorithm, scenario, setting) for setting in settings),
        megabytes=6e-4 * max(_samples(scenario, setting) for setting in settings) + stored + 3e-3 * events + media,
        batch=len(settings) > 1,
    )


def reading(point: Measured) -> Task:
    data = point.data
    megabytes, apparatus = data.file.megabytes, _apparatus(data)
    values = megabytes * _VALUES_A_MEGABYTE * (_COST_OF_EACH if data.each else 1)
    seconds = _MEASURED_SECONDS + _fitting_seconds(data, values, data.events or _EVENTS_IN_A_FILE)
    threads = _CORES_FOR_EACH if data.each and seconds >= SMALL_SECONDS else 1
    version = code.digest("read", registry.find(data.algorithm).__name__)
    return Task(
        "read",
        key_of("read", [spell(vars(point)), spell(apparatus), version]),
        f"fitting {data.file.path}",
        point,
        seconds=seconds + (_INVERTING_A_FILE if apparatus and apparatus.is_open else 0),
        megabytes=500 + 60 * megabytes + threads * _media_megabytes(data) + 150 * (threads - 1),
        threads=threads,
    )


def aggregating(job: Gathering, stored: Sequence[str], megabytes: float) -> Task:
    experiment, rows = job.experiment, count_rows(job.experiment)
    # The order of sensors and algorithms, and the names of files, show in the results though not in the store.
    order = list(dict.fromkeys(key for s in experiment.scenarios for key in (*s.components, *s.algorithms)))
    wording = [experiment.name, experiment.description, list(experiment.sweep.items()), describe(experiment), order]
    indexed = sorted({row.file for row in job.index})
    read = [s for s in experiment.scenarios if s.assumed]  # their expected errors are worked out here
    truths = [s.parameters for s in experiment.scenarios if s.apparatus and s.apparatus.ranges]
    held = _HELD_MEGABYTES * (len(experiment.points) + len(stored))
    foreseeing = max((500 + _media_megabytes(s.assumed) for s in read), default=0)
    return Task(
        "aggregate",
        key_of("aggregate", [spell([wording, truths, stored, job.places, job.failures, indexed])]),
        f"aggregating {experiment.name}",
        job,
        inputs=tuple(stored),
        seconds=5e-5 * rows + _FILE_SECONDS * len(stored) + sum(_FIT_SECONDS + 5e-4 * s.model.space.size for s in read),
        megabytes=1e-3 * rows + megabytes + held + foreseeing,
        experiment=experiment.name,
    )


def tabulating(summary: Task) -> Task:
    key, title = key_of("tabulate", [summary.key]), f"tabulating {summary.experiment}"
    return replace(summary, stage="tabulate", key=key, title=title)


def drawing(summary: Task, stored: Sequence[str], megabytes: float) -> Task:
    experiment, seconds, media = summary.job.experiment, 0.0, 0.0
    if isinstance(first := experiment.points[summary.job.first_point], Scenario) and first.assumed and first.readings:
        values = cells(first.model.horizon, first.readings) * len(first.sensors)  # its first trial is fitted again
        seconds = _fitting_seconds(first.assumed, values, len(first.model.catalysts))
        media = _media_megabytes(first.assumed)
    return Task(
        "draw",
        key_of("draw", [summary.key, *experiment.figures]),
        f"drawing {experiment.name}",
        summary.job,
        inputs=(summary.path, *stored),
        seconds=30 + seconds,
        megabytes=5e-4 * count_rows(experiment) + _HELD_MEGABYTES * len(experiment.points) + 2 * megabytes + media,
        experiment=experiment.name,
    )


def reporting(chapters: Sequence[Chapter], sources: Sequence[Task]) -> Task:
    template = (code.PACKAGE / "report" / "report.html").read_text(encoding="utf-8")
    return Task(
        "report",
        key_of("report", [template, spell(chapters), *(task.key for task in sources)]),
        "the report",
        tuple(chapters),
        inputs=tuple(task.path for task in sources),
        seconds=10,
        megabytes=max((task.megabytes for task in sources if task.stage == "aggregate"), default=0),
    )


def _object(**spelled: str) -> str:
    return "{" + ", ".join(f'"{key}": {text}' for key, text in spelled.items()) + "}"


def _array(spelled: Iterable[str]) -> str:
    return f"[{', '.join(spelled)}]"
