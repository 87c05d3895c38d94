import pickle

import numpy as np
import pytest
import tifffile

import pdefilters as pf
from pdefilters._cli.terminal import words
from pdefilters._core.notes import Note
from pdefilters._napari.wording import note_words, plain_words


def test_each_front_end_words_a_remedy_for_its_user(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", np.zeros((6, 8, 9), "u1"))
    axes, spacing = pickle.loads(pickle.dumps(pf.io.read(tmp_path / "a.tif").notes))
    assert isinstance(axes, str)
    assert axes == words(axes) == f"{axes.cause}; {axes.remedy.for_shell()}"
    assert axes.endswith("--axes TYX")
    for note in (axes, spacing):
        assert "--" not in note_words(note)
        assert "under Axes" in note_words(note)
    assert pf.io.read(tmp_path / "a.tif", axes="ZYX").notes == (spacing,)

    with pytest.raises(FileExistsError, match=r"\(overwrite=True\)") as raised:
        pf.io.write(tmp_path / "a.tif", pf.io.Image(np.ones((4, 4)), "YX"))
    assert words(Note.of(raised.value)).endswith("with --overwrite")
    assert plain_words(raised.value).endswith("choose another name, or delete it first")


def test_only_our_own_refusals_are_the_users_mistake():
    with pytest.raises(ValueError, match="kappa") as refused:
        pf.denoise_perona_malik(np.ones((4, 4)), -1)
    assert plain_words(refused.value) == str(refused.value)
    assert "bug" in plain_words(ValueError("operands could not be broadcast together"))
