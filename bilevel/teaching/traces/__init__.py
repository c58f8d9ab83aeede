"""An algorithm's steps on a small problem, as a table and as pictures."""
