"""Runs several strategies on one problem, in time slices and in worker processes, until one has a proof."""
