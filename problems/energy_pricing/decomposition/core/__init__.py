"""The problem as arrays, the proven one-dimensional maxima, and the boxes that every method works on."""
