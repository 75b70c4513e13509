"""Tells from sightings alone whether a neighbour has left its corridor."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from covey_flight.arrays import Array
from covey_flight.missions.formation.guidance.paths import Trajectory
from covey_flight.missions.formation.guidance.separation import Spacing, separating_normals


class Watch:
    def __init__(self, own: Trajectory, neighbours: Mapping[str, Trajectory], spacing: Spacing) -> None:
        self.model, self.first, self.last = own.model, own.first, own.last
        self.spacing = spacing
        self._index = {name: index for index, name in enumerate(neighbours)}
        self._berths_m = [other.berth_m for other in neighbours.values()]
        # By step and neighbour: its position, the normal of the wall that it shares with this craft, and its room.
        self._table = np.zeros((own.last - own.first, len(neighbours), 7), np.float32)
        for index, other in enumerate(neighbours.values()):
            normals = separating_normals(own, other)
            gaps_m = np.einsum("ki,ki->k", normals, (own.positions_m - other.positions_m)[:-1])
            room_m = (gaps_m - spacing.held_m(own, other) + spacing.excused_m(own, other)) / 2
            if other.berth_m:  # it knows of no wall
                room_m += np.inf
            self._table[:, index] = np.column_stack([other.positions_m[:-1], normals, room_m])

    def strays(self, knot: int, names: Sequence[str], positions_m: Array, own_m: Array) -> list[int]:
        """Which of the sightings. There are few, so plain floats are quicker than arrays."""
        spacing, rows, found = self.spacing, self._table[knot - self.first], []
        slack_m = spacing.margin_m / 2
        tube_m = spacing.tube_m + slack_m
        for number, (name, (x, y, z)) in enumerate(zip(names, positions_m.tolist(), strict=True)):
            if (index := self._index.get(name)) is None:
                # A craft whose path was too far to be told of cannot come this near inside its tube.
                is_stray = math.dist((x, y, z), own_m.tolist()) < spacing.safe_m + spacing.stride_m
            else:
                px, py, pz, nx, ny, nz, room_m = rows[index].tolist()
                x, y, z = x - px, y - py, z - pz
                is_beyond_wall = x * nx + y * ny + z * nz > room_m + slack_m
                is_stray = is_beyond_wall or max(abs(x), abs(y), abs(z)) > tube_m + self._berths_m[index]
            if is_stray:
                found.append(number)
        return found
