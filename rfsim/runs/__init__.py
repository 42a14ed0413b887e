"""Many independent tasks: workers, a cluster and checkpoints."""
