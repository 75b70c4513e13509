"""Checks the clock that a sim gives a node against the node's receiver. A node's own clock follows it already."""

from msgspec.structs import replace

from covey_flight.wire.bus import Reply, Tick
from covey_flight.wire.codec import Codec, MalformedError
from covey_flight.wire.devices import OrbitFix

_FIXES = Codec([OrbitFix])
_SAME_S = 1e-5


class ClockCheck:
    """A jump of the clock that the receiver's time stamps do not share is an error, and the apps never see it."""

    def __init__(self) -> None:
        self.error_s = 0.0  # how far the clock is ahead

    def corrected(self, tick: Tick) -> Tick:
        if tick.stepped_s != self.error_s:
            unjumped_s = tick.t_s - tick.stepped_s
            self.error_s = (
                tick.stepped_s if any(abs(t_s - unjumped_s) < _SAME_S for t_s in _stamps_s(tick)) else 0.0
            )
        return replace(tick, t_s=tick.t_s - self.error_s, stepped_s=0.0) if self.error_s else tick

    def on_the_clock(self, reply: Reply, tick: Tick) -> Reply:
        if not self.error_s:
            return reply
        return replace(
            reply, t_s=tick.t_s, wake_s=None if reply.wake_s is None else reply.wake_s + self.error_s
        )


def _stamps_s(tick: Tick) -> list[float]:
    try:
        return [fix.t_s for fix in map(_FIXES.unpack, tick.readings) if fix and fix.t_s is not None]
    except MalformedError:  # which the dispatcher counts
        return []
