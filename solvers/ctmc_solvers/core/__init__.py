"""What every part shares: exceptions, checks of arguments, stated errors, options and progress."""
