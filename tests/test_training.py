"""The training code: its generated data, the network's gradient, and the forecast's fit."""

import numpy as np
import pytest
from twins import learned as twin

from pdefilters._learned import NEWEST, network
from pdefilters._learned.gradient import Example, Gradient
from pdefilters._learned.trainer import Trainer
from pdefilters._noise.forecast import layers, probabilities
from training import forecast
from training.batches import Batches
from training.cases import Case, case
from training.draws import Rng
from training.noise import degrade
from training.run import Settings, as_set, train
from training.scenes import SceneMaker


def weights(ndim, told):
    return {k: v.copy() for k, v in network.of_mode(network.stored(NEWEST, ndim), told).items()}


@pytest.mark.parametrize("shape", [(1, 48, 56), (12, 24, 28)])
def test_noise_has_the_clean_image_as_its_mean_and_follows_its_law(shape):
    offsets, ratios = [], []
    for seed in range(80):
        rng = Rng(seed)
        pair = degrade(rng, SceneMaker(rng, shape, 2.0).scene(), 0.1, 2.0, plain=seed % 2 == 0)
        noise = pair.noisy - pair.clean
        offsets.append(noise.mean() / noise.std())
        if pair.law:
            ratios.append(noise.var() / (pair.law[0] * pair.clean.mean() + pair.law[1]))
    assert abs(np.mean(offsets)) < 0.02
    assert len(ratios) == 40
    assert np.median(ratios) == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize(("ndim", "shape"), [(2, (1, 43, 50)), (3, (11, 18, 21))])
@pytest.mark.parametrize("told", [False, True])
def test_the_network_equals_its_twin_and_its_gradient_finite_differences(ndim, shape, told):
    rng, arrays = np.random.default_rng(0), weights(ndim, told)
    image = rng.normal(3.0 * (np.arange(shape[2]) > 9), 1, shape).astype("f4")
    known, law = rng.random(shape) > 0.05, (0.0, 1.0 * told, 0.1 * told)
    example = Example(image, known, lambda u: (np.sum(u[known].astype(float) ** 2), 2 * u), law)
    holed = np.where(known, image.astype(float), np.nan)
    expected = twin.denoise(network.levels(arrays, ndim, 2.0), holed, law, restore=False)
    result = Gradient(arrays, ndim, 2.0).denoised(example)
    np.testing.assert_allclose(result[known], expected[known], atol=1e-3)

    def loss(changed):
        levels = network.levels(arrays | changed, ndim, 2.0)
        return np.nansum(twin.denoise(levels, holed, law, restore=False) ** 2)

    before = loss({})
    _, gradient = Gradient(arrays, ndim, 2.0)(example)
    assert gradient.keys() == arrays.keys() - {"radii"}
    # The matrices of one kind move together. The twin works in float64, so the nudge can be tiny.
    for kind in sorted({name.rpartition(".")[2] for name in gradient}):
        part = {name: slope for name, slope in gradient.items() if name.endswith(f".{kind}")}
        length = np.sqrt(sum(np.sum(slope.astype(float) ** 2) for slope in part.values()))
        nudged = {name: arrays[name] + 1e-7 / length * s.astype(float) for name, s in part.items()}
        assert (loss(nudged) - before) / 1e-7 == pytest.approx(length, rel=0.02), kind


def test_training_lowers_the_loss():
    examples, _ = Batches(2, False, 3, None)[1]
    trainer = Trainer(weights(2, False), 2)
    losses = [trainer.step(examples[:2], 3e-4) for _ in range(8)]
    assert losses[-1] < losses[0] - 0.02


@pytest.mark.parametrize(("ndim", "told"), [(2, False), (3, True)])
def test_a_resumed_run_equals_an_unbroken_one(ndim, told, tmp_path):
    settings = Settings(ndim, told, steps=3)
    first = train(settings, None, tmp_path / "broken", stop=1)
    resumed, whole = (train(settings, None, tmp_path / name) for name in ("broken", "whole"))
    np.testing.assert_equal(resumed, whole)
    assert not np.array_equal(whole["0.steps.gate"], first["0.steps.gate"])
    with pytest.raises(ValueError, match="another seed"):
        train(Settings(ndim, told, steps=3, seed=5), None, tmp_path / "whole")


@pytest.mark.parametrize("ndim", [2, 3])
def test_a_file_of_weights_holds_both_networks(ndim):
    pair = [weights(ndim, told) for told in (False, True)]
    np.testing.assert_equal([network.of_mode(as_set(*pair), told) for told in (False, True)], pair)


def test_a_case_has_the_features_that_the_shipped_forecast_reads():
    from pdefilters._noise.forecast import Forecast

    found = case(1, 2, None)
    assert Forecast.of(found.features).preference.sum() == pytest.approx(1)
    assert found.gains.max() > 0


def test_the_fit_loses_the_fewest_decibels_and_not_the_fewest_cases():
    """Where the first feature is high, told mostly wins a little, and else loses much."""
    rng, cases = np.random.default_rng(0), []
    for features in rng.normal(size=(600, 3)):
        told = 1.0 if features[0] < 0 else 0.2 if rng.random() < 0.8 else -4.0
        cases.append(Case(features, 5 + np.array([0, told, -3]), 0.0, np.zeros(2), 1.0))
    outputs = layers(forecast.fit(cases, steps=300), np.array([[-1.0, 0, 0], [1.0, 0, 0]]))[-1]
    assert probabilities(outputs).mean(0)[:, :3].argmax(1).tolist() == [1, 0]
