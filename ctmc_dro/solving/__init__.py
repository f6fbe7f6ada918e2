"""The public solves of a `Model`, and the `Solution` that they return."""
