"""The cheapest plan by trying every one: `python tests/support/every_plan.py 200` counts many small models."""

from collections import Counter
from functools import cache
from itertools import product

import numpy as np
from hypothesis import strategies as st
from scipy import linalg

from ctmc_dro import Model, Steps, cheapest_plan
from planned import PlannedOracle
from sampling import BATCH, chance, count_drawn, log_uniform, main, uniform

CYCLES = 12  # from empty; each forgets at least exp(-3) of the start


class EveryPlan:
    """For a model whose arrivals are constant within each slot, and plans of up to `most` beds."""

    def __init__(self, model, slots, most):
        self.model, self.slots, self.most = model, slots, most
        self.oracle = PlannedOracle(model.replace(beds=most))
        self.through = cache(self._through)

    def _through(self, slot, beds):
        """The map from the law before a slot to that after it; and the releases in it, from each state."""
        oracle, model, length = self.oracle, self.model, self.model.period / self.slots
        fixed, first, second = oracle.parts((beds, model.rate1, model.rate2, model.stay1, model.stay2))
        rates = fixed + oracle.level(0, slot * length) * first + oracle.level(1, slot * length) * second
        closing = np.transpose([oracle.close(unit, beds)[0] for unit in np.eye(oracle.size, oracle.size + 3)])
        whole = linalg.expm(length * rates.toarray()) @ closing
        return whole[: oracle.size], whole[-2:].sum(axis=0)

    def released(self, plans):
        """[plan, slot]"""
        laws, found = np.zeros((self.oracle.size, len(plans))), np.zeros(np.shape(plans))
        laws[0] = 1
        for _, slot in product(range(CYCLES), range(self.slots)):
            for beds in np.unique(plans[:, slot]):
                step, releases = self.through(slot, int(beds))
                which = plans[:, slot] == beds
                found[which, slot], laws[:, which] = releases @ laws[:, which], step @ laws[:, which]
        return found

    def meeting(self, total, least, releases=None, share=None):
        """All plans of at most `total` beds that meet the target. Without class changes."""
        plans = np.array([p for p in product(range(least, self.most + 1), repeat=self.slots) if sum(p) <= total])
        released, length = self.released(plans), self.model.period / self.slots
        if share is None:
            return plans[released.sum(axis=1) <= releases * self.model.period]
        coming = self.model.rate2 * length * np.array([self.oracle.level(1, k * length) for k in range(self.slots)])
        return plans[(released <= share * coming).all(axis=1)]


@st.composite
def cases(draw):
    slots = draw(st.integers(2, 4))
    load = draw(uniform(1, {2: 12, 3: 7, 4: 3}[slots]))
    mandatory, stay1, stay2 = draw(uniform(0.1, 0.7)), draw(log_uniform(15, 120)), draw(log_uniform(15, 120))
    shape = Steps([draw(uniform(0.3, 2)) for _ in range(slots)])
    rates = {"rate1": mandatory * load * 365 / stay1, "rate2": (1 - mandatory) * load * 365 / stay2}
    model = Model(beds=1, reserve=int(draw(chance(0.2))), stay1=stay1, stay2=stay2, **rates).with_profile(shape)
    share = draw(log_uniform(0.02, 0.8))
    return model, slots, {"share": share} if draw(chance(0.4)) else {"releases": share * model.rate2}


def check(case, **options):
    """A plan that is not claimed to be the cheapest may miss it; that is counted."""
    model, slots, target = case
    found = cheapest_plan(model, slots, **target, **options)
    total, (name,) = sum(found.plan.beds), target
    most = min(total, max(found.plan.beds) + 8) if total else 1
    meeting = EveryPlan(model, slots, most).meeting(total, model.reserve, **target).tolist()
    assert list(found.plan.beds) in meeting
    assert not any((found.plan.beds - unit).tolist() in meeting for unit in np.eye(slots, dtype=int))
    is_cheapest = min(map(sum, meeting)) == total
    assert is_cheapest or not found.is_cheapest
    return Counter([(name, "proved" if found.is_cheapest else "not proved", "cheapest" if is_cheapest else "missed")])


def search_alone(case):
    return Counter(
        {("without the proof", *key): n for key, n in check(case, proof_solves=0).items() if "releases" in key}
    )


def batch(number):
    return count_drawn(cases(), lambda case: check(case) + search_alone(case), number, BATCH)


if __name__ == "__main__":
    main(batch)
