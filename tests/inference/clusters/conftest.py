import numpy as np
import pandas as pd
import pytest

import lcpm_py as lp
from tests.support import quiet, reference_data
from validation.mixed_grid import Grid


@pytest.fixture(scope="module")
def judges():
    with quiet():
        return lp.clm("rating ~ temp + contact + (1 | judge)", reference_data("judges"))


@pytest.fixture(scope="module")
def herds():
    with quiet():
        return lp.clm(
            "incidence + well ~ C(period) + (1 | herd)", reference_data("cbpp"), event="incidence"
        )


@pytest.fixture(scope="module")
def trial():
    """Three levels in 30 clusters g, which are given the treatment t as wholes."""
    draw, g = np.random.default_rng(3), np.repeat(np.arange(30), 6)
    x = draw.normal(size=len(g)) + draw.normal(size=30)[g]
    latent = 0.8 * (g % 2) + 0.5 * x + draw.normal(0, 1.2, 30)[g] + draw.logistic(size=len(g))
    return pd.DataFrame({"y": np.digitize(latent, [-0.5, 1.5]), "t": g % 2, "x": x, "g": g})


@pytest.fixture(scope="module")
def trial_fit(trial):
    return lp.clm("y ~ t + x + (1 | g)", trial)


@pytest.fixture(scope="module")
def grid(trial):
    return Grid(
        trial["y"].to_numpy(), trial["g"].to_numpy(), trial[["t", "x"]].to_numpy(), spacing=0.1
    )


@pytest.fixture(scope="module")
def alike():
    """Forty clusters with the very same outcomes, so that they differ less than by chance."""
    one = pd.DataFrame({"y": [0, 0, 1, 0, 1, 1], "x": [0, 0, 0, 1, 1, 1]})
    return pd.concat([one.assign(g=k) for k in range(40)], ignore_index=True)
