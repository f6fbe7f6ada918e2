"""Studies: questions that take several solves."""
