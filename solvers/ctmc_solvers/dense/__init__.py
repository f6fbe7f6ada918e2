"""Dense transition matrices, for small chains however stiff."""
