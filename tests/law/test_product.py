import numpy as np
import pytest

from flockstep.law import product as products


@pytest.mark.parametrize("count", [2, 3, 61])
@pytest.mark.parametrize("shape", [(2, 3), (19, 19), (70, 83)])
@pytest.mark.parametrize("kind", ["shared", "shared, but multiplied apart", "each its own"])
def test_a_fleets_product_has_the_bits_of_each_agents(kind, shape, count):
    random = np.random.default_rng(count)
    matrices = list(random.normal(size=(count, *shape)))
    matrices = matrices if kind == "each its own" else matrices[:1] * count
    fleet = products._apart(matrices[0], count) if "apart" in kind else products.product(matrices)
    fleet.vectors[:, :count] = random.normal(size=(shape[1], count))
    fleet.run()
    for matrix, vector, result in zip(matrices, fleet.vectors.T, fleet.results.T, strict=False):
        agent = products.product([matrix])
        agent.vectors[:, 0] = vector
        agent.run()
        np.testing.assert_allclose(result, matrix @ vector, atol=1e-12)
        np.testing.assert_array_equal(agent.results[:, 0], result)


@pytest.mark.parametrize("seed", range(8))
def test_rows_that_repeat_keep_their_bits_in_a_large_fleet(seed):
    random, count = np.random.default_rng(seed), products._MANY + 3
    matrix = random.normal(size=(9, 19))[random.integers(9, size=19)]
    fleet, agent = products.product([matrix] * count), products.product([matrix])
    for _ in range(2):
        fleet.vectors[:, :count] = random.normal(size=(19, count))
        fleet.run()
    for column in (0, 250, count - 1):
        agent.vectors[:, 0] = fleet.vectors[:, column]
        agent.run()
        np.testing.assert_array_equal(fleet.results[:, column], agent.results[:, 0])
