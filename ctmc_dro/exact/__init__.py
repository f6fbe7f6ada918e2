"""Exact methods: stationary solves and the PSA on them, uniformization, Charlier modes, and the choice."""
