"""Numerical routines that know nothing of chains."""
