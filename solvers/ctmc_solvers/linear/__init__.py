"""The balance equations as a linear system."""
