"""Solves of a declared chain on only the states that hold its probability."""
