from dataclasses import replace

import numpy as np
import pytest

from convhawkes.data.records.catalogue import Events
from convhawkes.families.attribution.hidden_labels import grade, simple_rules
from convhawkes.families.attribution.problem import Problem


def test_grades_worked_by_hand():
    chances = np.array([[0.5, 0.3, 0.2], [0.4, 0.4, 0.2], [0.7, 0.2, 0.1]])
    assert grade(chances, np.array([0, 1, 2])) == pytest.approx(
        {
            "top_1": 1.5 / 3,
            "top_2": 2 / 3,
            "top_3": 1,
            "log_loss": -np.log(0.5 * 0.4 * 0.1) / 3,
            "confidence": 1.6 / 3,
        }
    )


@pytest.mark.parametrize("telling", ["t", "x"])
def test_neighbours_are_sought_along_whichever_axis_tells(telling):
    rng = np.random.default_rng(0)
    events = Events.of(*rng.random((3, 1000)))
    events = replace(events, node=(getattr(events, telling) * 30).astype(int) % 3 // 2)
    problem = Problem.hiding(events, 1.0, 2, np.arange(0, 1000, 10))
    rules, truth = simple_rules(problem, rng), events.node[problem.unknown]
    assert rules["most_frequent"][0] == pytest.approx([2 / 3, 1 / 3], abs=0.05)
    assert grade(rules["nearest_neighbour"], truth)["top_1"] > (0.9 if telling == "t" else 0.7)
