"""Running the ground process."""
