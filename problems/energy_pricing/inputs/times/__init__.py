"""Step 3: resolves stamps into periods with a start and a length."""
