"""rfsim beside its peers, and against its speed targets. Run `python -m benchmarks` from the checkout."""
