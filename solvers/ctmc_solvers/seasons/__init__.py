"""How rates vary in time."""
