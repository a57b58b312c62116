"""The scenes that together cost least: the uncapacitated facility location problem.

    minimise over sets S    sum of own[s] for s in S  +  mean over points p of (least of costs[s, p] for s in S)

A point that no scene of S covers costs `uncovered`. It is solved by local search from several starts.
"""

from collections.abc import Iterable

import numpy as np


def cheapest(costs: np.ndarray, own: np.ndarray, uncovered: float, starts: Iterable[list[int]], most: int) -> list[int]:
    """`costs` is (scenes, points). No more than `most` scenes are taken. Of equal sets, the first found stays."""
    problem = _Problem(costs, own, uncovered, most)
    return min((problem.improved(start[:most]) for start in [[], *starts]), key=problem.total)


class _Problem:
    def __init__(self, costs: np.ndarray, own: np.ndarray, uncovered: float, most: int) -> None:
        # Points that every scene treats alike are merged into one, with a weight.
        columns = np.ascontiguousarray(np.minimum(costs, uncovered).T, np.float32)
        _, firsts, counts = np.unique(columns.view(f"V{4 * len(costs)}"), return_index=True, return_counts=True)
        self._costs, self._weights = columns[firsts].T.astype(float), counts / counts.sum()
        self._own, self._uncovered, self._most = own, uncovered, most

    def total(self, chosen: list[int]) -> float:
        return round(float(self._own[chosen].sum() + self._least(chosen) @ self._weights), 9)

    def improved(self, chosen: list[int]) -> list[int]:
        """Drop, add or exchange one scene at a time, for as long as that lowers the total."""
        while True:
            fewer = [[scene for scene in chosen if scene != dropped] for dropped in chosen]
            bases = [*fewer, chosen] if len(chosen) < self._most else fewer
            best = min([*fewer, *map(self._with_best_addition, bases)], key=self.total)
            if self.total(best) >= self.total(chosen):
                return sorted(chosen)
            chosen = best

    def _with_best_addition(self, chosen: list[int]) -> list[int]:
        totals = self._own + np.minimum(self._costs, self._least(chosen)) @ self._weights
        return [*chosen, int(totals.round(9).argmin())]

    def _least(self, chosen: list[int]) -> np.ndarray:
        return self._costs[chosen].min(0, initial=self._uncovered)
