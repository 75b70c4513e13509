"""The software that runs on each craft."""
