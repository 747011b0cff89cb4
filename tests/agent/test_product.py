import numpy as np
import pytest

from flockstep.protocol import product as products


@pytest.mark.parametrize("count", [2, 3, 61])
@pytest.mark.parametrize("shape", [(2, 3), (19, 19), (70, 83)])
@pytest.mark.parametrize("make", [products.product, products._apart])
def test_a_fleets_product_has_the_bits_of_each_agents(make, shape, count):
    random = np.random.default_rng(count)
    matrix = random.normal(size=shape)
    fleet, agent = make(matrix, count), products.product(matrix)
    fleet.vectors[:] = random.normal(size=fleet.vectors.shape)
    fleet.run()
    np.testing.assert_allclose(fleet.results, fleet.vectors @ matrix.T, atol=1e-12)
    for vector, result in zip(fleet.vectors, fleet.results, strict=True):
        agent.vectors[0] = vector
        agent.run()
        np.testing.assert_array_equal(agent.results[0], result)
