"""One leg at a time: its slots, its time grid, its margins, whether it can be flown, and what is predicted of it."""
