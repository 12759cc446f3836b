import numpy as np

from compute.lasso.cholesky import Cholesky, solve


def test_the_factor_solves_each_block_as_coordinates_come_and_go():
    rng = np.random.default_rng(0)
    x, l2, factor = rng.standard_normal((40, 12)) * np.geomspace(0.01, 100, 12), rng.random(12), Cholesky(12)
    gram = x.T @ x
    for share in [0.5, 1, 0, *rng.random(30)]:
        beta = 1.0 * (rng.random(12) < share)
        assert factor.follow(gram, l2, beta)
        members, vector = factor.members[: factor.size], rng.standard_normal(factor.size)
        assert sorted(members) == list(np.flatnonzero(beta))
        expected = np.linalg.solve((gram + np.diag(l2))[np.ix_(members, members)], vector)
        solve(factor.root, vector)
        np.testing.assert_allclose(vector, expected, rtol=1e-7)


def test_a_singular_block_has_a_factor_and_an_indefinite_one_has_none():
    assert Cholesky(2).follow(np.ones((2, 2)), np.zeros(2), np.ones(2))
    assert not Cholesky(2).follow(np.array([[1.0, 2], [2, 1]]), np.zeros(2), np.ones(2))
