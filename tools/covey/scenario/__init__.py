"""Scenario files: their tables, and reading them."""
