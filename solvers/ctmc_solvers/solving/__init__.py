"""The public solves of a `Chain`, and the methods among which they choose."""
