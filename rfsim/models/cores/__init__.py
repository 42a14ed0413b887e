"""The fixed networks of a model at one frequency, each kind with the solver that suits it."""
