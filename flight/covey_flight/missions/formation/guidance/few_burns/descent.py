"""Moves one craft's burns, in time and in velocity, to lower

    fuel + a price for each burn + a price for each encounter's shortfall

with the others' sweeps held as they are. Each step is an LP in a trust region, after which Newton's method puts the end
back on the slot. The price of a lost margin rises as the chance of a miss does. That of the distance itself is far
higher, so that it is never traded for margin. Velocities are counted in metres, over the mean motion.
"""

import itertools
import math
from dataclasses import dataclass, replace

import numpy as np

from covey_flight import solver
from covey_flight.arrays import Array, Indices, Mask, norm, unit
from covey_flight.missions.formation.guidance.few_burns.burns import BurnSequence, steady_m_s2
from covey_flight.missions.formation.guidance.few_burns.encounters import Company, Encounters, Separations
from covey_flight.missions.formation.guidance.few_burns.feedback import BurnTiming, Window
from covey_flight.missions.formation.guidance.few_burns.sweep import BurnSweep
from covey_flight.missions.formation.guidance.negotiation import arrives
from covey_flight.missions.formation.guidance.paths import Trajectory, effort_m_s2
from covey_flight.missions.formation.guidance.rules import Rules
from covey_flight.missions.formation.guidance.transfer import TransferProblem, Vehicle
from covey_flight.missions.formation.guidance.work import Work
from covey_flight.missions.formation.relative_motion import DivergenceError

# Prices, in units of the craft's least fuel. A quarter of a margin is about one chance in a hundred, and half one in twenty.
_MARGIN_KNEES, _MARGIN_SLOPES = np.array([0.0, 0.25, 0.5]), np.array([0.4, 2.0, 8.0])
_DISTANCE_PRICE = 40.0  # for the whole distance
_BURN_PRICE = 0.02
ARRIVAL_MISS = 0.28  # of a tolerance, as a root mean square: few flights in a thousand then end outside it
_ARRIVAL_PRICE = 2.0  # for a whole tolerance more
_OVERLAP_PRICE = 30.0  # for a radian by which burns are too close together, or outside their windows
_MISS_PRICE = 100.0  # in metres of burn for a metre
_LEAST_MARGIN_SHARE = 0.05  # of the distance, which keeps the slopes finite
_LOOK_BEYOND = 1.35  # times the ellipsoid: an encounter within this gets a row before it is broken
_MOST_ROWS = 40  # of each kind
_FIRST_TRUST, _LEAST_TRUST, _MOST_TRUST_RAD = 0.15, 0.002, 0.4  # the first two are shares of the least fuel
_UNUSED = 0.01  # of the least fuel: such burns are tried without, all at once
_SETTLED = 2e-3  # of the merit: a step that promises less is not worth taking
_SLACK_STEPS = 0.25  # that plans leave between burns, beyond what they must
# Work is counted in samples of a strip. A turn may take about 0.3 CPU s, and a step takes this much whatever its size.
TURN_WORK, _STEP_WORK = 3_500_000, 60_000
_CORNERS = np.array(list(itertools.product((-1.0, 1.0), repeat=3)))
_FACES = np.vstack([np.eye(3), -np.eye(3)])
_AROUND = np.vstack([np.zeros(3), _FACES, _CORNERS / 3**0.5])


@dataclass(frozen=True)
class Candidate:
    sweep: BurnSweep
    fuel_m: float
    overlap_s: float  # the most by which a burn is too near another, or outside its window
    miss_m: Array
    separations: Separations | None
    margins: Encounters | None
    distances: Encounters | None
    risk_m: float  # the price of both
    merit_m: float

    @property
    def is_too_near(self) -> bool:
        """Half of the allowance may be used."""
        return self.distances is not None and bool((self.distances.reach < 0.995).any())


class Descent:
    def __init__(self, transfer: TransferProblem, rules: Rules, closing_s: float, fuel_m_s: float) -> None:
        """No planned burn is left for the last `closing_s`. `fuel_m_s` is the least that will do."""
        assert rules.burns is not None
        self.transfer, self.rules, self._terms = transfer, rules, rules.burns
        self._n, self._step_s = transfer.model.mean_motion_rad_s, float(transfer.steps_s[0])
        self.timing = BurnTiming.of(rules.burns, self._step_s, transfer.model.grid.period_s)
        self.windows = windows_of(transfer.vehicle, transfer.times_s)
        latest_s = self.windows[-1][1] - closing_s if self.windows else 0.0
        spans_s = [(from_s, min(until_s, latest_s)) for from_s, until_s in self.windows]
        self.spans_s = np.reshape([each for each in spans_s if each[1] - each[0] >= self._step_s], (-1, 2))
        self._distance_m = rules.spacing.passive_m or rules.spacing.safe_m
        self.scale_m = max(fuel_m_s / self._n, self._distance_m / 2)
        self._to_metres = np.repeat([1.0, 1 / self._n], 3)
        self._reach = (
            0.5 + rules.thrust_reserve / 2
        )  # of a span, from its middle: a weak thruster takes longer
        self._highs = solver.new_highs(presolve="off")

    def sequence(self, times_s: Array, changes_m_s: Array) -> BurnSequence:
        return BurnSequence.for_vehicle(self.transfer.vehicle, self._step_s, times_s, changes_m_s)

    def flown(self, burns: BurnSequence) -> tuple[Trajectory, BurnSweep] | None:
        """On the whole model, with the end put back on the slot. None if it cannot be."""
        transfer = self.transfer
        for _ in range(8):
            try:
                path = transfer.fly(transfer.vehicle.limited(burns.acceleration_m_s2(transfer.times_s)))
                if arrives(path, transfer.target, self.rules.arrival_m / 4):
                    return path, BurnSweep.of(path, self.rules, burns, self.windows)
                burns = self.aimed(self.unaimed(path, burns)).burns
            except DivergenceError:
                break
        return None

    def unaimed(self, path: Trajectory, burns: BurnSequence) -> BurnSweep:
        """With no dispersion, and no coast after its end."""
        terms = self._terms.without_errors()
        return BurnSweep.of(path, self.rules.with_burns(terms, passive_m=0.0), burns)

    def aimed(self, sweep: BurnSweep) -> BurnSweep:
        """The least change that meets the slot on the linear model. Each burn takes a share by its size."""
        for _ in range(3):
            burns, miss_m = sweep.burns, self._miss_m(sweep)
            if not len(burns) or np.abs(miss_m).max() < self.rules.arrival_m / 50:
                break
            arrival = np.hstack(list(self._arrival(sweep) @ sweep.samples.effects(burns))) * self._n
            weights = np.repeat(norm(burns.changes_m_s) / self._n + 1e-3 * self.scale_m, 3)
            normal = (arrival * weights) @ arrival.T
            change_m = weights * (np.linalg.solve(normal + 1e-9 * self.scale_m * np.eye(6), miss_m) @ arrival)
            change_m *= min(1.0, 2 * self.scale_m / (np.abs(change_m).max() + 1e-30))
            changes_m_s = burns.changes_m_s + self._n * change_m.reshape(-1, 3)
            sweep = replace(sweep, burns=self.sequence(burns.times_s, changes_m_s))
        return sweep

    def judged(self, sweep: BurnSweep, company: Company, work: Work) -> Candidate:
        burns, times_s = sweep.burns, sweep.samples.times_s
        fuel_m = float(effort_m_s2(burns.changes_m_s, bool(self.transfer.vehicle.nozzle)).sum()) / self._n
        margins, distances, risk_m = None, None, 0.0
        if (separations := company.separations(sweep)) is not None:
            work.spend(separations.offsets.sample.size)
            margins = separations.encounters(times_s, self._terms.sigmas, _LOOK_BEYOND)
            rows = np.unique(margins.row)
            distances = margins
            if rows.size:
                distances = separations.taken(rows).encounters(times_s, 0.0, _LOOK_BEYOND)
                distances = distances._replace(row=rows[distances.row])
            lost = margins.shortfalls_m / self._margins_m(separations, margins)
            risk = (lost[:, None] - _MARGIN_KNEES).clip(0) @ np.diff(_MARGIN_SLOPES, prepend=0)
            risk_m = self.scale_m * float(risk.sum() + _DISTANCE_PRICE * (1 - distances.reach).clip(0).sum())
        work.spend(_STEP_WORK // 2)
        overlaps_s, miss_m = self._overlaps_s(burns)[0].clip(0), self._miss_m(sweep)
        merit_m = fuel_m + risk_m + _MISS_PRICE * float(np.abs(miss_m).sum())
        merit_m += _MISS_PRICE * max(fuel_m - self.transfer.budget_m_s / self._n, 0.0)
        merit_m += self.scale_m * (
            _BURN_PRICE * len(burns) + _OVERLAP_PRICE * self._n * float(overlaps_s.sum())
        )
        merit_m += self.scale_m * _ARRIVAL_PRICE * max(sweep.dispersion.miss - ARRIVAL_MISS, 0.0)
        overlap_s = float(overlaps_s.max(initial=0)) - _SLACK_STEPS * self._step_s
        return Candidate(sweep, fuel_m, overlap_s, miss_m, separations, margins, distances, risk_m, merit_m)

    def can_fly(self, candidate: Candidate) -> bool:
        is_affordable = candidate.fuel_m * self._n <= self.transfer.budget_m_s + 1e-7
        return (
            candidate.overlap_s <= 1e-3
            and is_affordable
            and np.abs(candidate.miss_m).max() < self.rules.arrival_m
        )

    def lowered(self, best: Candidate, company: Company, work: Work, steps: int) -> Candidate:
        # A metre of burn moves a coast by many, so near other craft the steps go by the distance to keep.
        unit_m = min(self.scale_m, 2 * self._distance_m) if best.risk_m else self.scale_m
        trust_m = _FIRST_TRUST * unit_m
        for _ in range(steps if len(best.sweep.burns) else 0):
            if work.is_spent or trust_m < _LEAST_TRUST * unit_m:
                break
            work.spend(_STEP_WORK // 2)
            if (step := self._step(best, trust_m)) is None or step[1] < _SETTLED * best.merit_m / 4:
                break
            trial = self.judged(self.aimed(replace(best.sweep, burns=step[0])), company, work)
            gain = (best.merit_m - trial.merit_m) / step[1]
            trust_m *= 2.0 if gain > 0.6 else 1.0 if gain > 0.2 else 0.4
            if gain > 0:
                best = trial
                if step[1] < _SETTLED * best.merit_m:
                    break
        return best

    def pruned(self, best: Candidate, company: Company, work: Work) -> Candidate:
        """Without the burns that are not worth their price, or are less than the thruster can give."""
        burns = best.sweep.burns
        if not (is_used := norm(burns.changes_m_s) > _UNUSED * self._n * self.scale_m).all():
            used = self.sequence(burns.times_s[is_used], burns.changes_m_s[is_used])
            trial = self.judged(self.aimed(replace(best.sweep, burns=used)), company, work)
            best = min(best, trial, key=lambda each: each.merit_m)
        while len(burns := best.sweep.burns) > 0:
            sizes_m_s = norm(burns.changes_m_s)
            least = int(sizes_m_s.argmin())
            if sizes_m_s[least] > max(0.08 * self._n * self.scale_m, self._terms.least_m_s):
                break
            others = self.sequence(
                np.delete(burns.times_s, least), np.delete(burns.changes_m_s, least, axis=0)
            )
            trial = self.judged(self.aimed(replace(best.sweep, burns=others)), company, work)
            if trial.merit_m > best.merit_m:
                trial = self.lowered(trial, company, work, 3)
            is_too_small = sizes_m_s[least] < self._terms.least_m_s
            if not self.can_fly(trial) or (trial.merit_m > best.merit_m and not is_too_small):
                break
            best = trial
        return best

    def _miss_m(self, sweep: BurnSweep) -> Array:
        return (self.transfer.target - sweep.end) * self._to_metres

    def _arrival(self, sweep: BurnSweep) -> Array:
        return self._to_metres[:, None] * sweep.samples.to_end

    def _margins_m(self, separations: Separations, margins: Encounters) -> Array:
        distances_m = separations.distances_m[margins.row]
        return np.maximum(margins.needs_m - distances_m, _LEAST_MARGIN_SHARE * distances_m)

    def _overlaps_s(self, burns: BurnSequence) -> tuple[Array, Array, Array]:
        """For each gap, and each end of each burn's window; and how those grow with the burns' times and spans."""
        count, slack_s = len(burns), _SLACK_STEPS * self._step_s
        off_s = np.maximum(
            self.spans_s[:, 0] - burns.times_s[:, None], burns.times_s[:, None] - self.spans_s[:, 1]
        )
        from_s, until_s = self.spans_s[off_s.argmin(axis=1)].T if count else np.zeros((2, 0))
        each = np.eye(count)
        by_time = np.vstack([each[:-1] - each[1:], -each, each])
        by_span = self._reach * np.abs(by_time)
        fixed_s = np.concatenate([np.full(count, self.timing.gap_s)[1:], from_s, -until_s]) + slack_s
        return fixed_s + by_time @ burns.times_s + by_span @ burns.spans_s, by_time, by_span

    def _slopes(self, sweep: BurnSweep, directions: Array, cuts_s: Array, is_moved: Mask) -> Array:
        """How `directions @ constants` at each cut-off grows with every burn's velocity, and then with its time."""
        samples, burns = sweep.samples, sweep.burns
        by_velocity = np.einsum("ri,rbij->rbj", directions, samples.effects(burns, cuts_s)) * self._n
        has_begun, until_s = cuts_s[:, None] > burns.from_s, cuts_s[:, None].clip(burns.from_s, burns.until_s)
        end_moves = has_begun & ((cuts_s[:, None] >= burns.until_s) | is_moved[:, None])
        shift = (
            samples.rate(until_s) * end_moves[..., None, None]
            - samples.rate(burns.from_s) * has_begun[..., None, None]
        )
        by_time = np.einsum("ri,rbij,bj->rb", directions, shift, burns.changes_m_s) / burns.spans_s / self._n
        return np.hstack([by_velocity.reshape(len(cuts_s), -1), by_time])

    def _encounter_rows(self, best: Candidate, found: Encounters, sigmas: float) -> tuple[Array, Array]:
        """For each end of each line: how its shortfall falls with the burns, and that shortfall."""
        assert best.separations is not None
        sweep, samples, is_own = best.sweep, best.sweep.samples, best.separations.is_own_piece[found.row]
        seen = np.einsum("arwj,rw->arj", samples.to_position[:, found.sample], found.weights)
        instants_s = (samples.times_s[found.sample] * found.weights).sum(axis=1)
        cuts_s = np.minimum(best.separations.cuts_s[found.row], instants_s[:, None])
        directions = np.einsum("arj,ra->rj", seen, found.normals).repeat(2, axis=0)
        slopes = self._slopes(sweep, directions, cuts_s.ravel(), is_own.repeat(2)).reshape(len(cuts_s), 2, -1)
        if sigmas:  # a smaller burn errs by less, and so needs less margin
            burn, rows = sweep.burn_at(cuts_s[:, 1]), np.arange(len(cuts_s))
            own_m2 = sweep.burn_variances_m2(cuts_s[:, 1], seen[:, :, None])[..., 0].T * is_own[:, None]
            sigmas_m = (found.axes_m - best.separations.cores_m[found.row, None]) / sigmas + 1e-9
            growth_m = (
                sigmas * (found.axes_m * found.normals**2 * own_m2 / sigmas_m).sum(axis=1) / found.needs_m
            )
            burns_m = sweep.burns.changes_m_s[burn] / self._n
            by_velocity = growth_m[:, None] * burns_m / (norm(burns_m)[:, None] ** 2 + 1e-30)
            slopes[rows[:, None], :, 3 * burn[:, None] + np.arange(3)] -= by_velocity[..., None]
        return slopes.reshape(2 * len(cuts_s), -1), (found.needs_m[:, None] - found.heights_m).ravel()

    def _step(self, best: Candidate, trust_m: float) -> tuple[BurnSequence, float] | None:
        """The LP's burns, and how much it expects them to save."""
        sweep, n = best.sweep, self._n
        burns, count, vehicle = sweep.burns, len(sweep.burns), self.transfer.vehicle
        burns_m, program = burns.changes_m_s / n, _Program()
        trusts = np.append(
            np.full(3 * count, trust_m), np.minimum(trust_m / (norm(burns_m) + 1e-9), _MOST_TRUST_RAD)
        )
        moves = program.columns(np.zeros(4 * count), -trusts, trusts)
        velocities, times = moves[: 3 * count].reshape(-1, 3), moves[3 * count :]
        fuels = program.columns(np.ones(count), np.zeros(count))
        spans = program.columns(np.zeros(count), np.full(count, n * self._step_s))

        # A norm is the greatest of its tangent planes, and only those within the trust region matter.
        full_m = steady_m_s2(vehicle, self._step_s) / n**2  # of burn in a radian
        for burn, burn_m in enumerate(burns_m):
            planes = unit(burn_m + trust_m * _AROUND) if vehicle.nozzle else _CORNERS
            program.at_least(
                [fuels[burn], *velocities[burn]], np.insert(-planes, 0, 1, axis=1), planes @ burn_m
            )
            planes = planes if vehicle.nozzle else _FACES
            program.at_least(
                [spans[burn], *velocities[burn]], np.insert(-planes, 0, full_m, axis=1), planes @ burn_m
            )
        program.softly(
            fuels, -np.ones((1, count)), np.array([-min(self.transfer.budget_m_s / n, 1e12)]), _MISS_PRICE
        )
        arrival = self._slopes(sweep, self._arrival(sweep), np.full(6, np.inf), np.zeros(6, bool))
        program.softly(
            moves, np.vstack([arrival, -arrival]), np.append(best.miss_m, -best.miss_m), _MISS_PRICE
        )
        overlaps_s, by_time, by_span = self._overlaps_s(burns)
        floors = n * (overlaps_s - by_span @ burns.spans_s)
        program.softly(
            [*times, *spans], -np.hstack([by_time, by_span]), floors, _OVERLAP_PRICE * self.scale_m
        )
        self._add_encounters(program, moves, best)

        if (solved := program.solve(self._highs)) is None:
            return None
        values, cost_m = solved
        moved = self.sequence(burns.times_s + values[times] / n, burns.changes_m_s + n * values[velocities])
        fixed = _BURN_PRICE * count + _ARRIVAL_PRICE * max(sweep.dispersion.miss - ARRIVAL_MISS, 0.0)
        return moved, best.merit_m - self.scale_m * fixed - cost_m

    def _add_encounters(self, program: "_Program", moves: Indices, best: Candidate) -> None:
        if best.separations is None or best.margins is None or best.distances is None:
            return
        for found, sigmas in ((best.margins, self._terms.sigmas), (best.distances, 0.0)):
            if not len(found.row):
                continue
            found = found.taken(found.reach.argsort()[:_MOST_ROWS])
            slopes, shortfalls_m = self._encounter_rows(best, found, sigmas)
            if sigmas:
                units_m, prices = self._margins_m(best.separations, found), _MARGIN_SLOPES
                widths = np.diff(_MARGIN_KNEES, append=math.inf)
            else:
                units_m, prices, widths = found.needs_m, np.array([_DISTANCE_PRICE]), np.array([math.inf])
            count = len(units_m)
            slacks = program.columns(np.tile(prices * self.scale_m, count), 0.0, np.tile(widths, count))
            sharing = np.kron(np.diag(units_m), np.ones((2, len(prices))))
            program.at_least([*moves, *slacks], np.hstack([slopes, sharing]), shortfalls_m)


def windows_of(vehicle: Vehicle, times_s: Array) -> list[Window]:
    """Between these knots, in which the craft may thrust."""
    may = vehicle.may_thrust(times_s)
    edges = np.flatnonzero(np.diff(np.concatenate([[0], may, [0]]))).reshape(-1, 2)
    return [(from_s, until_s) for from_s, until_s in times_s[edges].tolist()]


class _Program:
    """A small LP, gathered and then given to HiGHS at once."""

    def __init__(self) -> None:
        self._columns: list[Array] = []  # cost, lower and upper
        self._rows: list[tuple[Indices, Array, Array]] = []
        self._count = 0

    def columns(self, costs: Array, lower: Array | float, upper: Array | float = math.inf) -> Indices:
        self._columns.append(np.array(np.broadcast_arrays(costs, lower, upper)))
        self._count += len(costs)
        return np.arange(self._count - len(costs), self._count)

    def at_least(self, columns: Indices | list[int], values: Array, floors: Array) -> None:
        self._rows.append((np.asarray(columns), values, floors))

    def softly(self, columns: Indices | list[int], values: Array, floors: Array, price: float) -> None:
        slacks = self.columns(np.full(len(floors), price), 0.0)
        self.at_least([*columns, *slacks], np.hstack([values, np.eye(len(floors))]), floors)

    def solve(self, highs: solver.Highs) -> tuple[Array, float] | None:
        costs, lower, upper = np.hstack(self._columns)
        floors = np.concatenate([floors for _, _, floors in self._rows])
        matrix, row = np.zeros((len(floors), self._count)), 0
        for columns, values, _ in self._rows:
            matrix[row : (row := row + len(values)), columns] = values
        highs.clearModel()
        every = solver.add_columns(highs, costs, upper, lower)
        solver.add_rows(highs, floors, np.full(len(floors), solver.INFINITY), every, matrix)
        try:
            answer = solver.solve(highs)
        except solver.SolverError:  # the burns that it has are still good
            return None
        return None if answer is None else (answer, float(costs @ answer))
