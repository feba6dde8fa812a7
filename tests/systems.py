"""One small model for each operator and boundary."""


def grid(*cells):
    return {axis: {"range": [0, 1 + i / 2], "cells": n} for i, (axis, n) in enumerate(zip("xyz", cells, strict=False))}


def heat(*cells, **keys):
    last = "xyz"[len(cells) - 1]
    return {
        "grid": grid(*cells),
        "operator": {"kind": "heat", "diffusivity": 0.1, **keys},
        "horizon": 2,
        "initial": f"1 + x*{last}",
        "background": f"x*{last}*sin(3*t)",
        "catalysts": [
            {"time": 0.25, "rate": 1, "content": "3*sin(x)"},
            {"time": 0.8137, "rate": 0, "content": f"(x > 0.5)*cos({last})"},
            {"time": 1.5, "rate": 30, "content": {"at": [0.3] * len(cells)}},
        ],
    }


def matrix(rows, rate=1):
    size = len(rows)
    return {
        "operator": {"kind": "matrix", "values": rows},
        "horizon": 2,
        "initial": [1] * size,
        "background": "sin(3*t)",
        "catalysts": [
            {"time": 0.25, "rate": rate, "content": list(range(1, size + 1))},
            {"time": 0.8137, "rate": 0, "content": {"state": size}},
        ],
    }


SYSTEMS = {
    "identity": heat(50) | {"operator": {"kind": "scalar", "value": 1}},
    "dirichlet": heat(200),
    "neumann": heat(100, boundary="neumann", diffusivity="0.05 + 0.2*(x > 0.5)"),
    "robin": heat(100, boundary={"robin": 2}, decay="x"),
    "periodic wind": heat(100, boundary="periodic", diffusivity=0.01, velocity=[1]),
    "inflow and outflow": heat(80, boundary={"x": ["dirichlet", "neumann"]}, velocity=["1 + x"]),
    "growth": heat(40, decay=-3),
    "plate": heat(24, 20),
    "plate by side": heat(
        20,
        16,
        diffusivity="0.1 + 0.05*x*y",
        velocity=["y", "0.3"],
        boundary={"x": [{"robin": 1}, "dirichlet"], "y": "periodic"},
    ),
    "block": heat(7, 6, 5, boundary={"x": "neumann", "y": "dirichlet", "z": {"robin": 3}}, velocity=[0.1, 0, "x/5"]),
    "singular": matrix([[-1, 2], [1, -2]]),
    "defective, at a rate of minus its eigenvalue": matrix([[-1, 1, 0], [0, -1, 1], [0, 0, -1]]),
    "unstable": matrix([[2, 1], [0, 0.5]]),
    "oscillating": matrix([[0, 40], [-40, 0]]),
    "stiff": matrix([[-1e4, 1], [1e4, -2]]),
    "zero": matrix([[0]]),
}


def drift(model):
    """The shape that sin(3t) multiplies in the background."""
    return model["background"].removesuffix("sin(3*t)") + "1"


def sensors(model):
    if "grid" not in model:
        return {"sum": 1, "last": {"state": len(model["operator"]["values"])}}
    return {"one": 1, "x": "x", "bump": "exp(-30*(x - 0.4)^2)", "point": {"at": [0.62] * len(model["grid"])}}
