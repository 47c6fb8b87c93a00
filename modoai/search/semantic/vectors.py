"""The vectors of many records in memory, and the search for the nearest ones."""

from collections.abc import Sequence
from functools import cached_property

import numkong
import numpy as np
from numpy.typing import NDArray

from modoai.search.semantic.model import Vector, normalized
from modoai.search.semantic.passages import MAX_PASSAGES

MAX_EXACT = 20_000
"""Among more passages than this, a search first makes a shortlist, by comparing only the signs of the numbers."""
SHORTLIST = 3000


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
        wanted = np.sort(np.fromiter(set(ids), np.int64))
        starts = np.searchsorted(self._ids, wanted)
        counts = np.searchsorted(self._ids, wanted, "right") - starts
        rows = np.repeat(starts - (np.cumsum(counts) - counts), counts) + np.arange(counts.sum())
        return Vectors(self._ids[rows], self._matrix[rows])

    def nearest(self, vector: Vector, limit: int, min_cosine: float) -> list[int]:
        """Returns the ids of the records with the nearest passages, the nearest first."""
        if len(self._ids) > MAX_EXACT:
            return self._shortlist(vector).nearest(vector, limit, min_cosine)
        distances = self._distances(vector)
        rows = np.flatnonzero(distances <= 1 - min_cosine)
        if len(rows) > limit * MAX_PASSAGES:
            rows = rows[np.argpartition(distances[rows], limit * MAX_PASSAGES)[: limit * MAX_PASSAGES]]
        rows = rows[np.lexsort((rows, distances[rows]))]
        return list(dict.fromkeys(self._ids[rows].tolist()))[:limit]

    def _shortlist(self, vector: Vector) -> "Vectors":
        signs = np.packbits(vector > 0)[None]
        differences = np.asarray(numkong.cdist(signs, self._signs, metric="hamming", dtype="uint1")).ravel()
        rows = np.sort(np.argpartition(differences, SHORTLIST)[:SHORTLIST])
        return Vectors(self._ids[rows], self._matrix[rows])

    @cached_property
    def _signs(self) -> NDArray[np.uint8]:
        return np.packbits(self._matrix > 0, axis=1)

    def cosines(self, vector: Vector) -> dict[int, float]:
        """Returns the cosine of each record's nearest passage, by the record's id."""
        cosines = 1 - self._distances(vector)
        rows = np.argsort(cosines)  # Of the passages of one record, the last one stays in the dictionary.
        return dict(zip(self._ids[rows].tolist(), cosines[rows].tolist(), strict=True))

    def _distances(self, vector: Vector) -> NDArray[np.float64]:
        """Returns 1 minus the cosine, for each passage."""
        if not len(self._ids):
            return np.empty(0)
        return np.asarray(numkong.cdist(self.quantized(vector)[None], self._matrix, metric="angular")).ravel()

    def mean_of(self, id: int) -> Vector | None:
        """Returns the mean direction of a record's passages, or None if the record has no vector."""
        rows = self._matrix[np.searchsorted(self._ids, id) : np.searchsorted(self._ids, id, "right")]
        return normalized(np.sum([normalized(row) for row in rows.astype(np.float32)], axis=0)) if len(rows) else None
