"""The textbook picture and the convergence plot."""
