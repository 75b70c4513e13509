"""Manoeuvres of a few burns, for a swarm that has a passive distance or a limit on its burns.

The idea of constraining the constants of the relative motion is Guffanti and D'Amico's (2023).

    burns       a sequence of burns, and what it does to those constants
    feedback    how each burn is aimed again in flight, and how far a craft strays all the same
    sweep       where a craft could be: on its path, or on a coast after losing its thrust
    encounters  how near two craft's sweeps come
    descent     moving one craft's burns clear of the others' sweeps
    seeds       sequences to begin from
    turns       the negotiation
    flying      the manoeuvre itself
"""
