"""What a user's rule means, and how to evaluate it quickly on many states."""
