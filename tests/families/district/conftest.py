import numpy as np
import pytest
import torch

from convhawkes.families.district.model.design_matrices import RegressionLayout
from convhawkes.families.district.model.model import DistrictModel, Panel
from convhawkes.families.district.settings import DistrictSettings


@pytest.fixture
def small_case():
    """Build an unfitted model with every kind of effect, and a panel of counts near `level`."""

    def build(bins=7, districts=3, level=20.0, device="cpu", **settings):
        rng = np.random.default_rng(0)
        layout = RegressionLayout(
            edges=np.arange(bins + 1.0),
            covariates=rng.normal(size=(bins, districts, 1)),
            block_days=3.0,
            cycles=(7.0,),
            harmonics=2,
            own_cycles=(7.0,),
            start_level=np.full(districts, np.log(level)),
            start_sd=0.5,
            pairwise=settings.get("pairwise", True),
        )
        counts = torch.tensor(rng.poisson(level, (bins, districts)), device=device).double()
        model = DistrictModel(DistrictSettings(name="district", **settings), layout).to(device)
        model.start_from(counts)
        return model, Panel(layout.training_design(device), counts)

    return build


@pytest.fixture
def dense_prior():
    """The mean and covariance of all log rates, written out from the model's definition."""

    def moments(design, parameters):
        bins, districts = design.offset.shape
        volatility, correlation = parameters.volatility[0], parameters.correlation[0]
        steps = [correlation[block] * torch.outer(volatility, volatility) for block in design.block]
        steps[0] = design.start_sd**2 * torch.eye(districts).double()
        summing = torch.kron(torch.ones(bins, bins).tril(), torch.eye(districts)).double()
        shocks = torch.kron(torch.eye(bins), torch.ones(districts, districts)).double()
        loadings = design.regressors.flatten(0, 1) * parameters.effect_sd[0]
        covariance = (
            summing @ torch.block_diag(*steps) @ summing.T
            + parameters.shock[0] ** 2 * shocks
            + loadings @ loadings.T
        )
        mean = design.offset - torch.arange(bins)[:, None] * volatility**2 / 2
        mean = mean + design.regressors @ parameters.effect_mean[0]
        return mean.flatten(), covariance

    return moments
