"""Transient, periodic and pointwise stationary solves, for any chain and any integrator."""
