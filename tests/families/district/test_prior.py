import pytest
import torch

from convhawkes.families.district.model.prior import vine_correlation


@pytest.mark.parametrize("priors", ["scaled", "paper"])
def test_every_draw_is_a_correlation_matrix(small_case, priors):
    model, _ = small_case(bins=30, districts=10, priors=priors)
    matrices = model.first_stage(model.noise(200, torch.Generator().manual_seed(0))).correlation
    assert torch.linalg.eigvalsh(matrices).min() > 0
    assert (matrices.diagonal(dim1=-2, dim2=-1) - 1).abs().max() < 1e-9


def test_the_vine_has_the_partial_correlations_asked_for():
    unbounded = torch.tensor([0.4, -1.0, 0.7], dtype=torch.float64)
    matrix = vine_correlation(unbounded, 3)
    inverse = matrix.inverse()
    given_first = -inverse[1, 2] / (inverse[1, 1] * inverse[2, 2]).sqrt()
    torch.testing.assert_close(torch.stack([*matrix[0, 1:], given_first]), unbounded.tanh())


@pytest.mark.parametrize(
    ("kind", "correlated", "changes"),
    [("none", False, False), ("constant", True, False), ("changing", True, True)],
)
def test_kinds_of_correlation(small_case, kind, correlated, changes):
    model, _ = small_case(correlation=kind)
    pair = model.first_stage(model.noise(1, None)).correlation[0, :, 0, 1]
    assert (bool(pair.any()), bool(pair.diff().any())) == (correlated, changes)


def test_the_papers_volatility_is_uniform_on_its_range(small_case):
    model, _ = small_case(priors="paper")
    volatility = model.first_stage(model.noise(2000, torch.Generator().manual_seed(0))).volatility
    quantiles = volatility.flatten().quantile(torch.linspace(0, 1, 5).double())
    assert quantiles.tolist() == pytest.approx([0.01, 0.03, 0.05, 0.07, 0.09], abs=0.002)
