"""The integrator with a proved bound: uniformization with rates that are polynomials on each step."""
