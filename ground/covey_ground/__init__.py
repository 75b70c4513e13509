"""The ground segment: planners, operations and the files that users bring."""
