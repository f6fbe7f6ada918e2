"""Questions about a chain that are answered by solving another, which is derived from it."""
