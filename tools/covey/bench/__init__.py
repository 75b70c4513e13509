"""`covey bench`. Each module here with a `measure()` is one benchmark, named after its file."""

import importlib
import pkgutil
import statistics
import time
from collections.abc import Callable
from typing import NamedTuple

from covey_flight.errors import InputError


class Row(NamedTuple):
    what: str
    measured: str
    baseline: str = ""  # measured in the same run
    target: str = ""


def benchmark_names() -> list[str]:
    return [
        module.name.replace("_", "-") for module in pkgutil.iter_modules(__path__) if module.name[0] != "_"
    ]


def measure(name: str) -> list[Row]:
    if name not in benchmark_names():
        raise InputError(f"there is no benchmark {name!r}; choose from {', '.join(benchmark_names())}")
    return list(importlib.import_module(f"{__name__}.{name.replace('-', '_')}").measure())


def seconds(
    work: Callable[[], object], repeats: int = 1, clock: Callable[[], float] = time.perf_counter
) -> float:
    """The median time; wall time by default."""
    times = []
    for _ in range(repeats):
        began = clock()
        work()
        times.append(clock() - began)
    return statistics.median(times)
