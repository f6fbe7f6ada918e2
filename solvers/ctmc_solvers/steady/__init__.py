"""Stationary laws: elimination without subtraction, checked linear solves, and the choice between them."""
