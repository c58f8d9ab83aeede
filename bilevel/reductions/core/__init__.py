"""What every reduction is built from: a step with its postsolve, a rule, an edit, and facts about a problem."""
