"""An exported checkpoint gives no event away: each test tries to recover them."""

import numpy as np
import pandas as pd
import pytest
import torch
from scipy.ndimage import gaussian_filter

import convhawkes
from convhawkes.families import MODEL_NAMES
from tests.families.test_interface import kept
from tests.released.answers import KEPT


def arrays(content):
    """Every number in a checkpoint, as arrays."""
    if isinstance(content, torch.Tensor | float):
        yield np.asarray(content, float)
    elif isinstance(content, dict | list | tuple):
        for item in content.values() if isinstance(content, dict) else content:
            yield from arrays(item)


def stored(fitted, path, events):
    convhawkes.save(fitted, path, events=events)
    return list(arrays(torch.load(path, weights_only=True)))


def scattered(size=120):
    rng = np.random.default_rng(0)
    x, y = rng.normal(20, 3, (2, size))
    return pd.DataFrame({"time": np.sort(rng.uniform(3, 300, size)), "x": x, "y": y})


@pytest.mark.parametrize(
    "model", ["hpp", "hawkes", "convhawkes", "etas", "rmtpp", "dmpp", "multiscale", "neural"]
)
def test_no_stored_number_is_an_events_time_or_place(model, tmp_path):
    table = scattered()
    fitted = convhawkes.fit(table, model, data={"crs": "planar"}, trainer={"max_epochs": 1})
    events = fitted.catalogue.events
    secrets = np.r_[events.t, events.x, events.y, events.t[1:] - events.t[0]]

    def found(with_events):
        numbers = np.concatenate([a.ravel() for a in stored(fitted, tmp_path / "a", with_events)])
        numbers = np.sort(numbers[np.isfinite(numbers)])
        return np.searchsorted(numbers, secrets + 1e-9) > np.searchsorted(numbers, secrets - 1e-9)

    assert found(True).sum() >= 3 * len(events)
    assert not found(False).any()


def test_undoing_the_blur_of_a_stored_map_finds_no_event(tmp_path):
    fitted = convhawkes.fit(scattered(), "multiscale", data={"crs": "planar"})

    def recovered(with_events):
        """The most events that any stored map shows, once a blur of one pixel is undone."""
        found = 0
        for array in stored(fitted, tmp_path / "a", with_events):
            if array.ndim < 2 or min(array.shape[-2:]) < 20:
                continue
            blurs = [gaussian_filter(np.eye(n), (1, 0), mode="constant") for n in array.shape[-2:]]
            grid, events = fitted.catalogue.grid, fitted.catalogue.events
            rows = (grid.north - events.y) / (grid.north - grid.south) * array.shape[-2]
            columns = (events.x - grid.west) / (grid.east - grid.west) * array.shape[-1]
            places = np.minimum(np.c_[rows, columns].astype(int), np.array(array.shape[-2:]) - 1)
            for image in array.reshape(-1, *array.shape[-2:]):
                sharp = np.linalg.solve(blurs[1], np.linalg.solve(blurs[0], image).T).T
                peaks = sharp > np.sort(sharp, None)[-len(events) - 1]
                found = max(found, peaks[*places.T].sum(), peaks[::-1][*places.T].sum())
        return found

    assert recovered(True) > 50
    assert recovered(False) < 5


@pytest.mark.parametrize("model", MODEL_NAMES)
def test_what_cannot_be_hidden_is_said(model, tmp_path, caplog):
    convhawkes.save(convhawkes.load(kept(model)), tmp_path / "a.ckpt", events=False)
    disclosing = model in ("dmpp", "road", "road_neural", "district")
    assert ("cannot be made private" in caplog.text) == disclosing
    assert convhawkes.load(tmp_path / "a.ckpt").settings.model.name == model


@pytest.mark.parametrize("model", ["multiscale", "network", "district"])
def test_a_released_export_opens_whole(model):
    exported = convhawkes.load(KEPT / "format_2_exports" / f"{model}.ckpt")
    whole = convhawkes.load(kept(model))
    torch.testing.assert_close(exported.model.state_dict(), whole.model.state_dict())
    if model == "multiscale":
        densities = (fitted.model.design.density.values for fitted in (exported, whole))
        np.testing.assert_array_equal(*densities)
