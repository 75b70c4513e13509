"""Estimates spread evenly over the time since the last boot, for a run's report to set beside the truth."""

import msgspec

_MOST_SAMPLES = 400


class NavigationLog(msgspec.Struct):
    times_s: list[float] = []
    states: list[list[float]] = []
    sigmas: list[list[float]] = []
    # It keeps the first estimate in each stretch of this many seconds, so all craft keep those of the same times.
    spacing_s: float = 1 / 16

    def note(self, t_s: float, state: list[float], sigmas: list[float]) -> None:
        if not self.times_s or t_s // self.spacing_s > self.times_s[-1] // self.spacing_s:
            self.times_s.append(t_s)
            self.states.append(state)
            self.sigmas.append(sigmas)
        while len(self.times_s) > _MOST_SAMPLES:
            samples = list(zip(self.times_s, self.states, self.sigmas, strict=True))
            self.times_s, self.states, self.sigmas, self.spacing_s = [], [], [], 2 * self.spacing_s
            for sample in samples:
                self.note(*sample)
