"""Runs several strategies on one problem: in turns on one core, and in other processes on the rest."""
