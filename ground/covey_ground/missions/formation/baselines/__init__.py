"""Central solutions and simpler models, to set beside the swarm's own."""
