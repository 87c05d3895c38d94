"""Learn from my data, and the Assess tab."""

import numpy as np
import pytest
from test_adapt import FIRST, SECOND, nudged

import pdefilters as pf

pytestmark = pytest.mark.viewer


def test_learning_saves_weights_and_the_dock_takes_them(user, viewer, tmp_path, monkeypatch):
    from pdefilters._adapt import adapt

    monkeypatch.setattr(adapt, "STEPS", {2: 2})
    second, _ = viewer.add_image(SECOND), viewer.add_image(FIRST)
    dock = user.main()
    user.click(dock.learn.start)
    assert "no time axis" in user.errors[0]
    user.notifications.clear()
    dock.learn.second_look.partner.choice = second
    user.picks(path := tmp_path / "scope.weights")
    user.click(dock.learn.start)
    user.until(lambda: dock.live.isChecked())
    assert "held back" in dock.learn.status.text()
    assert dock.form.arguments()[0]["weights"] == str(path)
    nudged(1).save(path, overwrite=True)
    dock.form.set_arguments([dict(weights=str(path))])
    expected = pf.denoise(FIRST, weights=path, dtype="f4")
    np.testing.assert_array_equal(user.run(dock).data, expected)


def test_a_result_is_assessed_on_its_raw_layer(user, viewer, tmp_path):
    second, raw = viewer.add_image(SECOND), viewer.add_image(FIRST, name="<b>raw")
    result = user.run(user.open())
    tab = user.open("Compare").compare.assessment
    tab.result.choice = raw
    user.click(tab.start)
    assert "made with Run" in user.errors[0]
    tab.result.choice, tab.second_look.partner.choice = result, second
    user.click(tab.start)
    user.until(lambda: tab.report)
    assert "true error" in tab.summary.text()
    recipe = pf.Recipe.from_json(result.metadata["pdefilters_recipe"])
    np.testing.assert_allclose(
        tab.report.channels[0].kept, pf.assess(FIRST, recipe).channels[0].kept
    )
    user.picks(page := tmp_path / "report.html")
    user.click(tab.save)
    assert "&lt;b&gt;raw" in page.read_text(encoding="utf-8")


def test_assess_follows_the_selected_or_newest_result(user, viewer):
    raw, dock = viewer.add_image(FIRST), user.main()
    user.method(dock, "Perona-Malik")
    first, second = user.run(dock), user.run(dock)
    for selected, expected in ((first, first), (raw, second)):
        viewer.layers.selection.active = selected
        assert dock.compare.assessment.result.layer is expected
