"""The vectors of many records in memory, and the search for the nearest ones."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from usearch.index import MetricKind, search

from modoai.search.semantic.model import Vector, normalized
from modoai.search.semantic.passages import MAX_PASSAGES


class Vectors:
    """`matrix` has a row for each passage. `ids` has the id of each row's record, in ascending order."""

    def __init__(self, ids: NDArray[np.int64], matrix: NDArray[np.int8]) -> None:
        self._ids = ids
        self._matrix = matrix

    @staticmethod
    def quantized(vector: Vector) -> NDArray[np.int8]:
        """Returns the vector with one byte for each number. Only its direction is kept."""
        return np.asarray(np.rint(vector * (127 / (np.abs(vector).max() or 1))), np.int8)

    def only(self, ids: Sequence[int]) -> "Vectors":
        """Returns the vectors of these records."""
        wanted = np.unique(np.array(ids, np.int64))
        starts = np.searchsorted(self._ids, wanted)
        counts = np.searchsorted(self._ids, wanted, "right") - starts
        rows = np.repeat(starts - (np.cumsum(counts) - counts), counts) + np.arange(counts.sum())
        return Vectors(self._ids[rows], self._matrix[rows])

    def nearest(self, vector: Vector, limit: int) -> dict[int, float]:
        """Returns the cosines of the nearest records by their ids, the nearest first. The search is exact."""
        if not len(self._ids):
            return {}
        rows = min(len(self._ids), limit * MAX_PASSAGES)
        found = search(self._matrix, self.quantized(vector), rows, MetricKind.Cos, exact=True, threads=1)
        cosines: dict[int, float] = {}
        for id, distance in zip(self._ids[found.keys].tolist(), found.distances.tolist(), strict=True):
            cosines.setdefault(id, 1 - distance)
            if len(cosines) == limit:
                break
        return cosines

    def cosines(self, vector: Vector) -> dict[int, float]:
        """Returns the cosine of each record's nearest passage, by the record's id."""
        return self.nearest(vector, len(self._ids))

    def mean_of(self, id: int) -> Vector | None:
        """Returns the mean direction of a record's passages, or None if the record has no vector."""
        rows = self._matrix[np.searchsorted(self._ids, id) : np.searchsorted(self._ids, id, "right")]
        return normalized(np.sum([normalized(row) for row in rows.astype(np.float32)], axis=0)) if len(rows) else None
