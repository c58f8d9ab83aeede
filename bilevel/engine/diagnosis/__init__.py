"""Explains a proof of infeasibility by a minimal conflict, whichever strategy made the proof."""
