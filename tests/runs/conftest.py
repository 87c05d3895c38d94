import numpy as np
import pytest

import pdefilters as pf


@pytest.fixture
def stack():
    """Two channels of blocks with unlike noise, on anisotropic voxels."""
    z, c, y, x = np.ogrid[:20, :2, :60, :70]
    clean = 300 + 900 * ((z // 7 + y // 17 + x // 23 + c) % 2)
    noise = np.random.default_rng(0).normal(0, 1, clean.shape) * (20 + 30 * c)
    spacing = dict(Z=0.3, Y=0.1, X=0.1)
    return pf.io.Image((clean + noise).astype(np.uint16), "ZCYX", spacing, {"X": "µm"})
