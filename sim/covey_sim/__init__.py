"""The test bench: time, truth, radio and faults."""
