"""When the ground expects to be in reach of the swarm, and so when a manoeuvre can be agreed."""

import math
from collections.abc import Sequence

Window = tuple[float, float]

USABLE_S = 45.0  # of a pass, for bids, negotiation and arming; they take 4 to 55 s on a fast link
_COMFORTABLE_S = 120.0  # a pass that is shorter is used only if there is no other
AGREEING_SHARE = 0.8  # of the lead time, that bids and negotiation may take; the rest is for arming


class GroundReach:
    def __init__(self, windows_s: Sequence[Window] | None) -> None:
        """With no stations the ground is always in reach. Past its last predicted pass it can only try."""
        self._windows = [(-math.inf, math.inf)] if windows_s is None else list(windows_s)
        if windows_s is not None:
            self._windows.append((self._windows[-1][1] + 86_400 if self._windows else math.inf, math.inf))

    def ends_s(self, t_s: float) -> float:
        """When the pass that is open at `t_s` ends; `t_s` itself if none is."""
        return next((end_s for start_s, end_s in self._windows if start_s <= t_s < end_s), t_s)

    def next_s(self, t_s: float, least_s: float = USABLE_S) -> float:
        """The first time from `t_s` on with this much of a pass left."""
        starts_s = (
            max(start_s, t_s) for start_s, end_s in self._windows if end_s - max(start_s, t_s) >= least_s
        )
        return next(starts_s, math.inf)

    def opening_s(self, now_s: float, start_s: float, lead_s: float) -> float | None:
        """When to begin agreeing on a manoeuvre: its lead time ahead, or else in the last good pass. None if never."""
        lead_s = min(lead_s, start_s - now_s)
        until_s = start_s - (1 - AGREEING_SHARE) * lead_s
        windows = [(max(begin_s, now_s), min(end_s, until_s)) for begin_s, end_s in self._windows]
        for least_s in (_COMFORTABLE_S, USABLE_S):
            for begin_s, end_s in reversed(windows):
                if end_s - begin_s >= min(least_s, AGREEING_SHARE * lead_s) - 1e-6 > 0:
                    return max(begin_s, end_s - AGREEING_SHARE * lead_s)
        return None
