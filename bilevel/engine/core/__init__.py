"""The parts of one solve: a strategy, its `Search`, the state that they share, and the `Result`."""
