"""The CTMC: its transitions and measures, windows of its states, its generator, and what a method is asked."""
