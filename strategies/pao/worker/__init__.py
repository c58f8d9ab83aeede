"""The process in which PAO runs, so that its time limit holds and its patches stay out of the host."""
