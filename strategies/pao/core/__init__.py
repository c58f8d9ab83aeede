"""A problem in the two-level form that PAO takes, as expressions and as matrices."""
