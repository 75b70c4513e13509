"""The files that engineers take away from a formation run: thrust, burns, states and an OEM for each craft."""

import functools
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path

import numpy as np

from covey.missions.formation.findings import Findings
from covey.run.keys import file_name
from covey_flight.arrays import Array
from covey_ground.formats.oem_export import write_oem
from covey_ground.missions.formation.places import STATE_COLUMNS

_ROWS_AT_ONCE = 100_000


def tables_of(found: Findings) -> dict[str, tuple[Sequence[str], Iterable[Sequence[object]]]]:
    names, movers = found.problem.names, len(found.problem.start.names)
    thrust = [
        (t_s, names[craft], *force_n.tolist())
        for t_s, craft, force_n in found.history.thrust
        if craft < movers or force_n.any()
    ]
    burns = [
        (each.from_s, names[each.craft], each.duration_s, *each.change_m_s.tolist(), each.delta_v_m_s)
        for each in found.burns
    ]
    return {
        "thrust.csv": (("t_s", "craft", "fx_n", "fy_n", "fz_n"), thrust),
        "burns.csv": (("t_s", "craft", "duration_s", "dvx_m_s", "dvy_m_s", "dvz_m_s", "delta_v_m_s"), burns),
        "states.csv": (("t_s", "craft", *STATE_COLUMNS), _state_rows(found)),
    }


def ephemerides_of(found: Findings) -> dict[str, Callable[[Path], None]]:
    def write(craft: int, path: Path) -> None:
        times_s = _output_times_s(found)
        states = found.history.of(craft).at(times_s)[:, 1]
        write_oem(
            path,
            found.problem.names[craft],
            found.tables.epoch_utc,
            list(zip(times_s.tolist(), states.tolist(), strict=True)),
        )

    return {
        file_name(name, ".oem"): functools.partial(write, craft)
        for craft, name in enumerate(found.problem.names)
    }


def _output_times_s(found: Findings) -> Array:
    """Every output step, and the end of each leg and of the run."""
    history, step_s = found.history, found.tables.formation.output_step_s
    ends_s = np.array([*found.problem.leg_ends_s, *(stint.until_s for stint in found.stints)])
    ends_s = np.unique(
        np.append(ends_s[(ends_s > 0) & (ends_s < history.end_s - 1e-6)].round(6), history.end_s)
    )
    regular_s = np.arange(0, history.end_s, step_s)
    apart = (
        np.abs(regular_s - ends_s[np.searchsorted(ends_s, regular_s - 1e-3).clip(max=len(ends_s) - 1)]) > 1e-3
    )
    return np.sort(np.append(regular_s[apart], ends_s))


def _state_rows(found: Findings) -> Iterator[Sequence[object]]:
    names, times_s = found.problem.names, _output_times_s(found)
    for part_s in np.array_split(times_s, len(times_s) * len(names) // _ROWS_AT_ONCE + 1):
        for t_s, states in zip(part_s.tolist(), found.history.at(part_s)[:, 1:].tolist(), strict=True):
            yield from ((t_s, name, *state) for name, state in zip(names, states, strict=True))
