"""The sites' fits side by side, and the evidence that they give on any linear function of the model."""

from bisect import bisect_left
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from compute.arrays import Bools, Floats, Ints
from compute.rifl.dissimilarity import squared_distance_dissimilarity
from compute.rifl.graphs.pairs import pairs_of
from compute.rifl.inference import Evidence
from compute.rifl.likeness import Likeness
from compute.subsets.cochran import Vectors
from coordinator.design.agreement import Agreement
from protocol.methods.fit import ModelFit


@dataclass(frozen=True)
class Panel:
    names: Sequence[str]
    rows: Floats
    """(L,)"""
    columns: Sequence[int]
    """The q columns of the design that the next three describe, in rising order."""
    coefficients: Floats
    """(L, q), standardised: times `units`."""
    covariances: Floats
    """(L, q, q), standardised."""
    estimable: Bools
    """(L, q)"""
    units: Floats
    """For every column of the design, its spread over the outcome's."""
    slopes: Sequence[int]
    dissimilarities: Floats | None
    """The global one, for each pair of sites. None if they can be compared only term by term."""
    is_whole: bool = True
    """Whether `columns` are the whole model, and not just those that were asked for."""
    _likenesses: dict[tuple[bytes, ...], Likeness] = field(default_factory=dict, init=False)

    @classmethod
    def of(cls, fits: Mapping[str, ModelFit], agreement: Agreement) -> "Panel":
        units = agreement.column_scales(fits)[1] / agreement.response_scale(fits).spread
        columns, rows = range(units.size), np.array([fit.rows for fit in fits.values()], dtype=np.float64)
        coefficients = np.array([fit.coefficients for fit in fits.values()]) * units
        covariances = np.array([fit.covariance for fit in fits.values()]) * np.outer(units, units)
        estimable = np.array([[j not in fit.lost for j in columns] for fit in fits.values()])
        # Without the intercept, since sites that share every effect still differ in their baseline.
        compared = estimable & np.isin(columns, agreement.slopes)
        overall = squared_distance_dissimilarity(coefficients, covariances, compared, rows)
        return cls(
            list(fits), rows, columns, coefficients, covariances, estimable, units, agreement.slopes, overall
        )

    def voters(self, columns: Sequence[int]) -> Bools:
        """The sites that can estimate all of these columns."""
        return np.asarray(self.estimable.take(self._places(columns), axis=1).all(axis=1))

    def block(self, columns: Sequence[int]) -> tuple[Floats, Floats]:
        """These columns' coefficients and covariances at their voters."""
        voters, places = self.voters(columns), self._places(columns)
        return self.coefficients[:, places][voters], self.covariances[:, places[:, None], places][voters]

    def named(self, mask: Bools) -> list[str]:
        return [name for name, chosen in zip(self.names, mask, strict=True) if chosen]

    def evidence(self, weights: Mapping[int, float]) -> Evidence:
        """On Σ weight × coefficient, in the data's own units, from the sites that can estimate it."""
        columns = list(weights)
        coefficients, covariances = self.block(columns)
        direction = np.array(list(weights.values())) / self.units[columns]
        # A single slope's distance would only repeat its local dissimilarity (Remark 1).
        whole_model = len(columns) == 1 and set(self.slopes) <= set(columns)
        overall = None if whole_model else self.global_dissimilarity(self.voters(columns))
        return Evidence(coefficients @ direction, np.sqrt(covariances @ direction @ direction), overall)

    def likeness(self, columns: Sequence[int]) -> Likeness | None:
        """Of the models at these columns' voters: the slopes, and the intercept only if it is asked for."""
        if self.dissimilarities is None or (len(columns) == 1 and set(self.slopes) <= set(columns)):
            return None
        wanted = {*self.slopes, *columns}
        voters, compared = self.voters(columns), np.array([column in wanted for column in self.columns])
        key = voters.tobytes(), compared.tobytes()
        if key not in self._likenesses:
            self._likenesses[key] = self._likeness(voters, compared)
        return self._likenesses[key]

    def _likeness(self, voters: Bools, compared: Bools) -> Likeness:
        if not self.is_whole:
            return Likeness(int(voters.sum()), dissimilarities=self.global_dissimilarity(voters))
        block, squares = np.ix_(voters, compared), np.ix_(voters, compared, compared)
        vectors = Vectors.of(self.coefficients[block], self.covariances[squares], self.estimable[block])
        return Likeness(int(voters.sum()), vectors)

    def global_dissimilarity(self, voters: Bools) -> Floats | None:
        a, b = pairs_of(len(self.names))
        return None if self.dissimilarities is None else self.dissimilarities[voters[a] & voters[b]]

    def _places(self, columns: Sequence[int]) -> Ints:
        return np.array([bisect_left(self.columns, column) for column in columns], dtype=np.int64)
