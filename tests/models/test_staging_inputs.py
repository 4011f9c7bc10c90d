import numpy as np
import pytest
from scipy import ndimage

from hypnobeat.models.staging.features import COVERAGE, MEASURES
from hypnobeat.models.staging.inputs import night_inputs


@pytest.mark.parametrize("epochs", [12, 100, 961])
def test_a_local_input_is_the_near_gaussian_mean_less_the_wide_one(epochs):
    rng = np.random.default_rng(0)
    inputs = night_inputs({variable.name: rng.random(epochs) for variable in (*MEASURES, COVERAGE)})
    column = dict(zip(inputs.names, inputs.x.T, strict=True))
    near, wide = (ndimage.gaussian_filter1d(column["relative:rr_level"], sd, truncate=3) for sd in (2, 40))
    np.testing.assert_allclose(column["local:rr_level"], near - wide, atol=1e-6)
