import importlib
import os
import sys

PARTS = (
    "simulator",
    "scaling",
    "fit",
    "readings",
    "engine",
    "logs",
    "detection",
    "finder",
    "watching",
    "moves",
    "locating",
    "media",
    "leaks",
    "design",
    "workflow",
    "trials",
)

if __name__ == "__main__":
    os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = os.environ["NUMBA_NUM_THREADS"] = "1"
    if unknown := set(sys.argv[1:]) - set(PARTS):
        sys.exit(f"there is no benchmark {unknown.pop()}; choose from {', '.join(PARTS)}")
    for part in sys.argv[1:] or PARTS:
        importlib.import_module(f"benchmarks.{part}").main()
