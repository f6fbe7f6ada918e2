"""The CTMC: its states and windows, its generator, the compiled stencil, and the measures."""
