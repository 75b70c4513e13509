"""From a request to an armed manoeuvre, and back out of one. `phases.py` has the table."""
