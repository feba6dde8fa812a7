from pathlib import Path

import pytest

import catpipe
from catpipe.config.sweep import Spaced
from catpipe.pipeline.plan import Plan
from catpipe.pipeline.task import STORED
from catpipe.schema import expressions
from tests import reference

BASE = """
experiments:
  - name: a
    parameters: {L: 1e-2}
    model:
      grid: {x: {range: [0, 1], cells: 20}}
      operator: {kind: heat, diffusivity: 0.1}
      horizon: 3
      background: x*sin(L*t)
      catalysts: [{time: 0.5, rate: 1, content: 3*sin(x)}, {time: 2, rate: 2, content: 1}]
    sensors: {g1: 1, g2: x^2}
    sampling: {step: 0.01}
    noise: {level: 1e-3, trials: 2}
    priors: {rate: [0.5, 4], separation: 1, lipschitz: L}
"""


@pytest.fixture
def load(tmp_path):
    def load(*changes, more=""):
        text = BASE
        for old, new in changes:
            assert old in text
            text = text.replace(old, new)
        (tmp_path / "config.yaml").write_text(text + more)
        return catpipe.load(tmp_path / "config.yaml")

    return load


def test_the_library_works_as_documented():
    experiment = catpipe.load(Path(__file__).parents[1] / "config.yaml")["heat"]
    solution = catpipe.simulate(experiment.model)
    samples = catpipe.sample(solution, experiment.sensors, experiment.sampling)
    assert solution.at(5.0).dims == ("x",)
    assert experiment.priors.mass == pytest.approx((19 / 3) ** 0.5, rel=1e-5)
    assert catpipe.recover(samples, experiment.priors, algorithm="prony")["time"].values == pytest.approx(
        [0.25, 2.54, 4.78]
    )


def test_all_problems_come_at_once_by_key(load):
    with pytest.raises(catpipe.CatpipeError) as caught:
        load(
            ("name: a", "name: ../a"),
            ("diffusivity", "difusivity"),
            ("3*sin(x)", "log(x - 0.5)"),
            ("x^2", "2x"),
            ("rate: 2", "rate: -2"),
            ("trials: 2", "trials: 1.5"),
            ("separation: 1, ", ""),
            more="    sweep: {sampling.step: [0.01, 0, 2], noise.levl: [1]}\n"
            "    algorithms: [prony, fit]\n    priros: 1\n",
        )
    for words in (
        "name: '../a' is unfit for a folder",
        "model.operator.difusivity: unknown key; did you mean 'diffusivity'?",
        "model.catalysts.0.content: 'log(x - 0.5)' is not finite at x = 0.025",
        "model.catalysts.1.rate: should be greater than or equal to 0",
        "sensors.g2: cannot read '2x'",
        "noise.trials: should be a valid integer",
        "noise.levl: unknown key; did you mean 'level'?",
        "sampling.step: should be greater than 0",
        "sampling.step: the horizon 3 holds 1 steps of 2",
        "priors.separation: is missing; prony needs it",
        "priros: unknown key; did you mean 'priors'?",
    ):
        assert words in str(caught.value)


@pytest.mark.parametrize(
    ("change", "more", "words"),
    [
        (("step: 0.01", "step: 0.01, step: 0.02"), "", "line 12: the key 'step' is repeated"),
        (("    sensors", "\tsensors"), "", "line 11"),
        (("kind: heat", "kind: heet"), "", "did you mean 'heat'"),
        (("g1: 1", "g1: 0*x"), "", "sensors.g1: is 0 everywhere"),
        (("g1: 1", "g1: {at: [2]}"), "", "sensors.g1: x = 2 is off the grid"),
        (("g1: 1", "g1: y"), "", "'y' is not known here"),
        (("x*sin(L*t)", "1/t"), "", "model.background: '1 / t' is not finite at t = 0"),
        (("0.1}", "x - 0.5}"), "", "is negative on the grid"),
        (("0.1}", "0.1, boundary: {x: [periodic, neumann]}}"), "", "both ends periodic"),
        (("[0.5, 4]", "[4, 0.5]"), "", "priors.rate: put the low end first"),
        (("[0.5, 4]", "[0, 4]"), "", "give a low end above 0"),
        (("horizon: 3", "horizon: true"), "", "model.horizon: give a number"),
        (("name: a", "name: store"), "", "is taken"),
        (("L: 1e-2", "L: 1e-2, x: 1"), "", "parameters.x: is taken"),
        (("", ""), "    algorithms: {proni: {}}", "did you mean 'prony'"),
        (("", ""), "    sweep: {L: [1]}", "did you mean 'parameters.L'"),
        (("", ""), "    sweep: {parameters.l: [1]}", "no such parameter"),
        (("", ""), "    sweep: {model.catalysts.2.time: [1]}", "count from 0"),
        (("", ""), "    sweep: {noise.level: [1e-3, 0.001]}", "has a value twice"),
        (
            ("", ""),
            "    sweep: {noise.seed: {linear: [1, 999], count: 999}, noise.level: {log: [1, 2], count: 999}}",
            "998,001 points",
        ),
        (("trials: 2", "trials: 1e6"), "", "12,000,000 rows"),
        (("", ""), "  - {name: A, extends: a}", "used twice"),
        (("", ""), "  - {name: b, extends: b}", "circle"),
        (("", ""), "  - {name: b, data: nowhere.csv}", "data.file: cannot read"),
    ],
)
def test_problems_name_their_key_and_mend(load, change, more, words):
    with pytest.raises(catpipe.CatpipeError) as caught:
        load(change, more=more)
    assert words in str(caught.value) and "config.yaml" in str(caught.value)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (("separation: 1", "separation: 1.47"), "closer than priors.separation"),
        (("rate: 2", "rate: 5"), "rate of catalyst 2 is outside"),
        (("time: 0.5", "time: 0.015"), "catalyst 1 is within 2 steps of the start"),
        (("time: 2,", "time: 2.975,"), "catalyst 2 is within 3 steps of the horizon"),
        (("lipschitz: L", "lipschitz: L/10"), "above priors.lipschitz"),
        (("lipschitz: L", "lipschitz: L, mass: 1.1"), "catalyst 1 is above priors.mass"),
        (("[0.5, 4]", "[0.5, 700]"), "not below 2π"),
        (("trials: 2", "distribution: gaussian"), "Gaussian"),
    ],
)
def test_broken_priors_only_warn(load, change, words):
    with pytest.warns(catpipe.CatpipeWarning, match=words):
        load(change)


def test_extends_merges_replaces_and_removes(load):
    more = """
  - name: c
    extends: b
    sweep: {model.catalysts.1.rate: {linear: [1, 2], count: 3}, parameters.L: [0, 1]}
  - name: b
    extends: a
    model: {operator: {kind: scalar, value: -1}, background: null}
    sensors: {g1: null, g3: x}
    sweep: {noise.seed: [1, 2]}
"""
    experiment = load(more=more)["c"]
    assert (dict(experiment.model.operator), experiment.model.background) == ({"kind": "scalar", "value": -1}, "0")
    assert list(experiment.sensors) == ["g2", "g3"]
    assert [(p.model.catalysts[1].rate, p.priors.lipschitz) for p in experiment.points] == [
        (r, k) for r in (1, 1.5, 2) for k in (0, 1)
    ]


def test_spelling_does_not_change_a_stored_name(load):
    def keys(*changes):
        return {stage: set(tasks) for stage, tasks in Plan(load(*changes)).tasks.items() if stage in STORED}

    assert keys() == keys(
        ("horizon: 3", "horizon: 3.0"),
        ("level: 1e-3, trials: 2", "trials: 2.0, level: 0.001, seed: 0"),
        ("{g1: 1, g2: x^2}", "{g2: x ** 2.0, g1: '1.0'}"),
        ("x*sin(L*t)", "(x) * sin(0.01*t)"),
    )
    assert not keys()["simulate"] & keys(("cells: 20", "cells: 21"))["simulate"]


def test_a_stored_name_follows_a_files_content_and_not_its_name(tmp_path):
    def key(name, entry):
        (tmp_path / name).write_text(f"{entry},0\n0,-1\n")
        model = f"{{operator: {{kind: matrix, file: {name}}}, horizon: 1}}"
        rest = "sensors: {a: 1}, sampling: {step: 0.1}, priors: {rate: 1}, algorithms: [fit]"
        (tmp_path / "c.yaml").write_text(f"experiments: [{{name: m, model: {model}, {rest}}}]")
        return set(Plan(catpipe.load(tmp_path / "c.yaml")).tasks["simulate"])

    assert key("a.csv", -1) == key("b.csv", -1) != key("b.csv", -2)


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("2^3^2", 512),
        ("-2^2", -4),
        ("a^2", 9),
        ("1 + 2*3^2", 19),
        ("1 < 2 <= 2", 1),
        ("where(a > 0 or not 1, 5, max(a, 1e-3))", 1e-3),
        ("erf(0) + ln(e)", 1),
    ],
)
def test_expressions(text, value):
    assert float(expressions.canonical(text, {"a": -3})) == value


@pytest.mark.parametrize(
    "text",
    [
        "__import__('os').getcwd()",
        "x.real",
        "(lambda: 1)()",
        "[1][0]",
        "'a'",
        "exec(1)",
        "9^9^9^9",
        "(" * 500,
        "-" * 1999 + "1",
        "1j",
    ],
)
def test_expressions_run_no_code(text):
    with pytest.raises(catpipe.CatpipeError):
        expressions.canonical(text, {}, ["x"])


def test_the_config_reference_is_current():
    assert reference.PAGE.read_text() == reference.page(), "run make reference"


def test_names_keep_their_spelling(load):
    more = "  - {name: 1.1, extends: 1.10, description: 2.50, sweep: {sensors.1.10: [x, x^3]}}"
    experiments = load(("name: a", "name: 1.10"), ("{g1: 1, g2: x^2}", "{1.1: 1, 1.10: x^2, true: 2}"), more=more)
    assert list(experiments) == ["1.10", "1.1"] and experiments["1.1"].description == "2.50"
    assert [dict(point.sensors)["1.10"] for point in experiments["1.1"].points] == ["x", "x ** 3"]
    assert list(experiments["1.1"].sensors) == ["1.1", "1.10", "true"]


@pytest.mark.parametrize(
    ("sweep", "labels"),
    [
        ("noise.seed: [20240101, 20240102]", ["20240101", "20240102"]),
        ("noise.level: [1e-5, 1.0000001e-5]", ["1e-05", "1.0000001e-05"]),
        ("model.grid.x.cells: {log: [10, 100], count: 3}", ["10", "32", "100"]),
        ("noise.trials: {log: [1, 3], count: 5}", ["1", "2", "3"]),
        ("model.horizon: {linear: [3, 4], count: 3}", ["3", "3.5", "4"]),
    ],
)
def test_swept_values_have_labels_of_their_own_and_counts_are_whole(load, sweep, labels):
    experiment = load(more=f"    sweep: {{{sweep}}}")["a"]
    assert [experiment.label(i).split(" = ")[1] for i in range(len(experiment.points))] == labels


def test_merge_keys_may_be_chained(load):
    more = """    sweep: {noise: [&low {level: 1e-3, trials: 2}, &high {<<: *low, level: 1e-2}]}
  - {name: b, extends: a, sweep: null, noise: {<<: *high, seed: 1}}"""
    assert dict(load(more=more)["b"].noise) == {"level": 1e-2, "distribution": "uniform", "trials": 2, "seed": 1}


@pytest.mark.parametrize(
    ("more", "words"),
    [
        ("loop: &a [" + "*a, " * 500 + "]", "line 15: holds an alias of itself"),
        ("loop: &a {<<: *a}", "line 15: holds an alias of itself"),
        ("l0: &l0 {a: 1}\n" + "".join(f"l{i + 1}: &l{i + 1} {{<<: [*l{i}, *l{i}]}}\n" for i in range(60)), "over 2,0"),
        ("    sweep: {sensors." + "g" * 300 + ": [1, x]}", "keep it to 255 bytes"),
        ("    sweep: {'sensors.g ': [1, x]}", "a blank at its end"),
    ],
    ids=["loop", "merged loop", "doubling", "long key", "blank"],
)
def test_what_would_fail_later_is_refused_at_once(load, more, words):
    with pytest.raises(catpipe.CatpipeError, match=words):
        load(more=more)


@pytest.mark.parametrize(
    ("spaced", "values"),
    [
        ({"linear": [-0.1, 0.2]}, [-0.1, 0.0, 0.1, 0.2]),
        ({"linear": [0.3, -0.6]}, [0.3, 0.0, -0.3, -0.6]),
        ({"linear": [-0.0, -1]}, [0.0, -0.5, -1.0]),
        ({"linear": [-0.1 * 3, 0.3]}, [-0.3, 0.0, 0.3]),
        ({"linear": [-1 / 3, 2 / 3]}, [-0.333333333333, 0.0, 0.333333333333, 0.666666666667]),
        ({"linear": [-1e-30, 2e-30]}, [-1e-30, 0.0, 1e-30, 2e-30]),
        ({"linear": [1e-20, 1]}, [1e-20, 0.5, 1.0]),
        ({"linear": [1700000000.001, 1700000000.003]}, [1700000000.001, 1700000000.002, 1700000000.003]),
        ({"linear": [1e15, 1e15 + 2]}, [1e15, 1e15 + 1, 1e15 + 2]),
        ({"linear": [2, 3]}, [2.0]),
        ({"log": [1e-5, 1e-2]}, [1e-5, 1e-4, 1e-3, 1e-2]),
        ({"log": [1, 10]}, [1.0, 3.16227766017, 10.0]),
        ({"log": [1e9, 1000000000.002]}, [1e9, 1000000000.001, 1000000000.002]),
    ],
)
def test_a_sweeps_values_are_the_decimals_that_one_would_write(spaced, values):
    assert repr(Spaced(**spaced, count=len(values)).values) == repr(values)
