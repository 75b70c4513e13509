from collections import Counter

import numpy as np

from covey_flight.wire.bus import Frame
from covey_sim.faults import InForce
from covey_sim.radio import Radio, RadioTable
from covey_sim.world import Audience, World


class Crowd(World):
    """Once the frame is under way, the nearest ten leave and the farthest ten come into reach."""

    def __init__(self, form):
        self.form, self.first = form, 0

    def links(self, sender, to, range_m):
        numbers = np.arange(110)
        hears = (self.first <= numbers) & (numbers < self.first + 100)
        return self.form(Audience({f"c{number}": number for number in range(110)}, 4e5 * numbers, hears))


def heard(form):
    crowd, arrivals = Crowd(form), []
    radio = Radio(RadioTable(loss=0.3), crowd, 1, 0.05, InForce())
    radio.send(0.0, "a", Frame(None, b"hello"))
    crowd.first = 10
    while (t_s := radio.next_event_s()) < 10:
        arrivals += [(t_s, *each) for each in radio.advance(t_s).items()]
    return arrivals, Counter(radio.traffic.frames)


def test_a_crowd_hears_a_broadcast_as_its_members_would_one_by_one():
    arrivals, frames = heard(lambda audience: audience)
    assert (arrivals, frames) == heard(dict)
    assert len(arrivals) + frames["lost"] == 90 and 50 < len(arrivals) < 80
    assert {name for _, name, _ in arrivals} <= {f"c{number}" for number in range(10, 100)}
    assert arrivals[0][0] < arrivals[-1][0]
