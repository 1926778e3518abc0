"""Odd catalogues, other histories and careless questions."""

import numpy as np
import pytest
import torch

import convhawkes
from convhawkes import InputError
from convhawkes.core.settings.train import TrainSettings
from convhawkes.forecasting.forecaster import untrained
from tests import toys

DATA = toys.EXACT | {"bounds": [0, 0, 20, 20]}
EVENTS = toys.table(toys.clustered(np.random.default_rng(0), 80, 100, 20))


def started(model, events=EVENTS):
    settings = {"model": {"name": model}, "data": DATA, "raster": {"size": 8}}
    return untrained(TrainSettings.parse(settings), events)


def test_events_at_one_instant_are_refused():
    with pytest.raises(InputError, match="one instant"):
        started("hpp", EVENTS.assign(time=5.0))


@pytest.mark.parametrize(
    ("events", "warning"),
    [(EVENTS[:10], "Only 8 events"), (EVENTS.assign(x=5.0, y=5.0), "data.resolution.km")],
)
def test_a_catalogue_that_cannot_support_a_fit_is_reported(events, warning, caplog):
    started("hawkes")
    assert "WARNING" not in caplog.text
    started("hawkes", events)
    assert warning in caplog.text


def test_etas_ignores_marks_that_are_equal_in_training():
    marks = np.r_[np.full(len(EVENTS) - 3, 0.1), 0.2, 0.2, 0.2]
    marked, plain = started("etas", EVENTS.assign(mark=marks)), started("etas")
    assert marked.metrics()["test"] == pytest.approx(plain.metrics()["test"])


def test_etas_stays_finite_after_a_wild_mark(caplog):
    marks = np.random.default_rng(0).exponential(1, len(EVENTS))
    marks[-4] = 1e6
    metrics = started("etas", EVENTS.assign(mark=marks)).metrics()
    assert np.isfinite([metrics["train"]["nll"], *metrics["test"].values()]).all()
    assert "1 marks lie far beyond" in caplog.text


def test_a_history_that_begins_late_is_scored_from_its_own_start(caplog):
    toy, later = started("hpp"), EVENTS.assign(time=EVENTS["time"] + 1000)
    toy.use_events(EVENTS)
    assert "WARNING" not in caplog.text
    toy.use_events(later)
    rate, days = toy.summary()["background_rate"], np.ptp(later["time"].to_numpy())
    assert toy.metrics()["test"]["nll"] == pytest.approx(
        rate * 400 * days / len(later) - np.log(rate)
    )
    assert "old and new events together" in caplog.text


@pytest.mark.parametrize("shift", [-500, 500])
def test_parameters_need_no_event_in_the_training_period(shift):
    toy = started("hawkes")
    before = toy.summary()["background_rate"]
    toy.use_events(EVENTS.assign(time=EVENTS["time"] + shift))
    assert toy.summary()["background_rate"] == pytest.approx(before)


def test_slow_kernels_do_not_count_an_earlier_history_twice():
    toy = started("multiscale")
    toy.use_events(EVENTS.assign(time=EVENTS["time"] - 100))
    assert toy.expected_count(-100, 0) < 2 * len(EVENTS)


@torch.no_grad()
def test_rmtpp_counts_integrate_its_intensity_before_the_record():
    toy = started("rmtpp")
    first = toy.catalogue.timeline.start
    assert toy.expected_count(first - 30, first, (0, 0, 4, 4)) == pytest.approx(
        toy.intensity(first - 9, 2, 2) * 30 * 16
    )


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda toy: toy.forecast(1e-15), "too short"),
        (lambda toy: toy.expected_count([1, 2], [3, 4]), "one time each"),
        (lambda toy: toy.forecast(1, bounds=(0, 0, 3, 3)), "outside the model's region"),
        (lambda toy: toy.forecast(1, region="absent.geojson"), "region=absent.geojson"),
        (lambda toy: toy.next_event(2.5), "draws=2.5"),
        (lambda toy: toy.next_event(10**9), "limits.simulated_events"),
        (lambda toy: toy.intensity(1, object(), 1), "must be numbers"),
    ],
)
def test_careless_questions_are_refused(call, message):
    with pytest.raises(InputError, match=message):
        call(toys.awkward("hpp"))


@pytest.mark.parametrize(
    ("call", "warning"),
    [
        (lambda toy: toy.forecast(1, start=-50, paths=1, quantiles=0.5), "before the record"),
        (lambda toy: toy.simulate(1, start=500), "simulated too"),
        (lambda toy: toy.intensity(50, -5, 5), "No point lies in the region"),
    ],
)
def test_doubtful_questions_are_answered_with_a_warning(call, warning, caplog):
    call(started("hpp"))
    assert warning in caplog.text


def test_a_checkpoint_without_events_says_so(refusal, tmp_path, caplog):
    convhawkes.save(started("hawkes"), tmp_path / "bare.ckpt", events=False)
    assert convhawkes.load(tmp_path / "bare.ckpt").explain().empty
    assert "holds no events" in caplog.text
    words = f"checkpoint={tmp_path / 'bare.ckpt'}", f"out={tmp_path / 'report'}"
    assert "without its events" in refusal("evaluate", *words)
    assert not (tmp_path / "report").exists()


def test_a_mistake_found_in_training_leaves_the_folder_free(refusal, tmp_path):
    words = "train", "model=hpp", "optimizer.batch_size=5", f"out={tmp_path}"
    for _ in range(2):
        assert "needs optimizer=adam" in refusal(*words)
