"""The training code. What needs PyTorch skips without it; `make train` installs it."""

import numpy as np
import pytest
from twins import learned as twin

from pdefilters._learned import network
from training.draws import Dice
from training.noise import degrade
from training.scenes import Studio


@pytest.fixture
def torch():
    return pytest.importorskip("torch", reason="training needs PyTorch, from the extra 'train'")


@pytest.mark.parametrize("shape", [(1, 48, 56), (12, 24, 28)])
def test_noise_has_the_clean_image_as_its_mean_and_follows_its_law(shape):
    offsets, ratios = [], []
    for seed in range(80):
        dice = Dice(seed)
        pair = degrade(dice, Studio(dice, shape, 2.0).scene(), 0.1, 2.0, plain=seed % 2 == 0)
        noise = pair.noisy - pair.clean
        offsets.append(noise.mean() / noise.std())
        if pair.law:
            ratios.append(noise.var() / (pair.law[0] * pair.clean.mean() + pair.law[1]))
    assert abs(np.mean(offsets)) < 0.02
    assert len(ratios) == 40
    assert np.median(ratios) == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize(("ndim", "shape"), [(2, (2, 1, 19, 26)), (3, (2, 7, 10, 13))])
@pytest.mark.parametrize("told", [False, True])
def test_the_network_and_its_gradient(torch, ndim, shape, told):
    from training.model import Batch, Network

    rng, model = np.random.default_rng(0), Network(ndim)
    image, known = rng.normal(size=shape).astype("f4"), rng.random(shape) > 0.05
    law = told * np.array([0, 1, 0.1])
    batch = Batch(image, 0 * image, known, np.tile(law, (2, 1)), 2.0)
    arrays = model.arrays() | {k: p.detach().numpy() for k, p in model.parameters.items()}
    holed = np.where(known[1], image[1], np.nan)
    expected = (
        twin.denoise(network.levels(arrays, ndim, 2.0, told), holed, law, restore=False) - holed
    )
    change = model(batch)[1].detach().numpy()
    np.testing.assert_allclose(change[known[1]], expected[known[1]], atol=1e-4)

    def loss():
        return (model(batch) + torch.from_numpy(image)).double().square().mean()

    loss().backward()
    steep = [p for p in model.parameters.values() if p.grad is not None and p.grad.norm() > 1e-4]
    assert len(steep) > 20
    with torch.no_grad():
        for weights in steep:
            nudge = 2e-3 * weights.grad / weights.grad.norm()
            weights += nudge
            higher = loss()
            weights -= 2 * nudge
            rise = float(higher - loss())
            weights += nudge
            assert rise == pytest.approx(4e-3 * float(weights.grad.norm()), rel=0.05)


@pytest.mark.parametrize("ndim", [2, 3])
def test_a_resumed_run_equals_an_unbroken_one(torch, ndim, tmp_path):
    from training.model import Network
    from training.run import Settings, train

    settings = Settings(ndim, steps=5)
    train(settings, None, tmp_path / "broken", stop=2)
    files = [train(settings, None, tmp_path / name) for name in ("broken", "whole")]
    with np.load(files[0]) as resumed, np.load(files[1]) as whole:
        for name in whole.files:
            np.testing.assert_array_equal(resumed[name], whole[name])
        assert not np.array_equal(whole["0.steps.gate"], Network(ndim).arrays()["0.steps.gate"])
    with pytest.raises(ValueError, match="another seed"):
        train(Settings(ndim, steps=5, seed=1), None, tmp_path / "whole")
