"""Faults that a scenario can inject. Each acts on the bus from `t_s` for `duration_s`."""

from typing import TYPE_CHECKING, Annotated

from covey_sim.tables import Positive, Table, about

if TYPE_CHECKING:
    from covey_sim.bus import Bus


class Fault(Table, frozen=True, kw_only=True, tag_field="kind"):
    t_s: Annotated[float, about("When it begins.")]
    craft: Annotated[str | None, about("Whom it strikes, or `ground`; every craft if absent.")] = None
    duration_s: Annotated[Positive | None, about("How long it lasts; for good if absent.")] = None

    def switch(self, bus: "Bus", node: str, on: bool) -> None:
        raise NotImplementedError


class Reboot(Fault, frozen=True, kw_only=True, tag="reboot"):
    """The computer dies (a process gets SIGKILL), then starts again from its storage."""

    duration_s: Annotated[Positive | None, about("How long it stays down.")] = 30.0

    def switch(self, bus: "Bus", node: str, on: bool) -> None:
        if on:
            bus.power_off(node)
        else:
            bus.power_on(node)


class RadioOutage(Fault, frozen=True, tag="radio-outage"):
    """The radio neither sends nor receives."""

    def switch(self, bus: "Bus", node: str, on: bool) -> None:
        bus.radio.silenced[node] += 1 if on else -1


AnyFault = Reboot | RadioOutage
