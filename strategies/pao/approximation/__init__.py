"""Makes a nonlinear problem linear, as PAO needs it."""
