"""Every method of attribution behind one call."""

import numpy as np

from convhawkes.core.arrays import Ints
from convhawkes.data.records.catalogue import UNKNOWN_NODE
from convhawkes.families.attribution.estimate_score import estimate_and_score, with_fixed_weights
from convhawkes.families.attribution.gibbs import gibbs_sample
from convhawkes.families.attribution.problem import Attribution, Problem
from convhawkes.families.attribution.settings import AttributeSettings
from convhawkes.families.attribution.spatial_evidence import log_place_evidence


def attribute(
    problem: Problem, settings: AttributeSettings, rng: np.random.Generator, truth: Ints
) -> Attribution:
    """Run `settings.method`. Only the oracle reads `truth`, the nodes of the hidden events."""
    match settings.method:
        case "posterior":
            options = settings.posterior
            located = settings.uses_places and problem.located and len(problem.unknown) > 0
            places = log_place_evidence(problem, rng) if located else None
            return gibbs_sample(problem, rng, places, options.sweeps, options.warmup)
        case "excluded":
            return with_fixed_weights(problem, np.zeros(problem.allowed.shape))
        case "included":
            return with_fixed_weights(problem, np.ones(problem.allowed.shape))
        case "equal":
            return with_fixed_weights(problem, problem.shares())
        case "oracle":
            possible = (truth[:, None] == np.arange(problem.nodes)) | (
                truth[:, None] == UNKNOWN_NODE
            )
            return with_fixed_weights(problem, problem.shares(possible.astype(np.float64)))
        case score:
            return estimate_and_score(problem, score, **settings.score.model_dump())
