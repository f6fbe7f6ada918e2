"""The moving window with backend petsc: each rank holds only its range of the window's states."""

import numpy as np

from ctmc_dro.two_classes.chain import generator, observables
from ctmc_dro.two_classes.chain.window import Window
from ctmc_dro.two_classes.exact.lattice.moving_window import LatticeLaw, LatticeSpace
from ctmc_solvers.kit.core import Array
from ctmc_solvers.kit.petsc import RANKS, WORLD, Layout, PetscOperator
from ctmc_solvers.kit.steady import OUTSIDE
from ctmc_solvers.kit.stepping import Operator


class SharedWindow(LatticeSpace):
    communicator = RANKS

    def own_part(self, window: Window, law: Array) -> Array:
        return law[Layout.even(window.size).mine].copy()

    def whole_law(self, state: LatticeLaw) -> Array:
        return Layout.even(state.window.size).gather(state.law)

    def _bytes_per_state(self) -> float:
        return (super()._bytes_per_state() + generator.BYTES_PER_STATE) / WORLD.size

    def _operator(self, window: Window) -> Operator:
        states = window.locate(Layout.even(window.size).numbers)
        rows = generator.WindowRows(self.rates, window, self.rates.mix)
        return PetscOperator.of(rows, observables.of_states(self.rates, *states))

    def _above(self, window: Window, law: Array, threshold: float) -> Window:
        threshold = min(threshold, float(RANKS.largest(law.max(initial=0.0))))
        i, j = window.locate(Layout.even(window.size).start + np.flatnonzero(law >= threshold))
        own = Window.covering(window.beds, i, np.maximum(window.beds - i, 0) - j) if len(i) else None
        return Window.union([each for each in WORLD.allgather(own) if each])

    def _moved(self, state: LatticeLaw, window: Window) -> Array:
        numbers = window.index(*state.window.locate(Layout.even(state.window.size).numbers))
        return Layout.even(window.size).scattered(numbers[numbers != OUTSIDE], state.law[numbers != OUTSIDE])
