"""Running a scenario, and writing down what came of it."""
