"""Liu and Wein's tables, figures and numbers, redone beside the exact chain."""
