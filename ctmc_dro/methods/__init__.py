"""The registry of methods, from which the functions, the command line and the tests all run."""
