"""The fitted model, and the method that applies it to one window."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np

from hsmsfuse.base.config.keys import Config
from hsmsfuse.calibration.misfit import Reconciled
from hsmsfuse.calibration.sensors import Sensors
from hsmsfuse.fusion.auto.damping import Damping
from hsmsfuse.fusion.auto.landscapes import Landscapes
from hsmsfuse.fusion.auto.prior import FieldPrior
from hsmsfuse.fusion.auto.regions import Regions
from hsmsfuse.fusion.cleaning import Cleaner
from hsmsfuse.fusion.paper.prior import PatchPrior
from hsmsfuse.fusion.paper.salsa import salsa
from hsmsfuse.fusion.solvers import Problem, Step, direct
from hsmsfuse.fusion.start import Start
from hsmsfuse.fusion.subspace import Subspace
from hsmsfuse.fusion.uncertainty import Uncertainty


@dataclass(frozen=True)
class Model:
    config: Config  # with every choice of the method filled in
    sensors: Sensors
    subspace: Subspace
    landscapes: Landscapes
    cleaner: Cleaner
    regions: Regions
    damping: Damping
    prior: PatchPrior | FieldPrior
    uncertainty: Uncertainty

    def start(self, window: Reconciled) -> Start:
        hs = self.subspace.project(window.seen.hs)
        shares = self.landscapes.shares(window.seen, hs)
        return start_from(window, hs, self.cleaner(window, shares), shares, self.regions)

    def steps(self, start: Start) -> Iterator[Step]:
        """The configured number of U steps, each after the prior was brought up to date."""
        return islice(self.prior.steps(start, self._solve), self.config.iterations)

    def _solve(self, problem: Problem, prior: np.ndarray, start: np.ndarray) -> np.ndarray:
        if self.config.solver == "direct":
            return direct(problem, prior)
        assert self.config.mu is not None
        return salsa(problem, prior, start, self.config.mu)


def start_from(
    window: Reconciled, hs: np.ndarray, guide: np.ndarray, shares: np.ndarray | None, regions: Regions
) -> Start:
    prediction = regions.predict(shares, guide)
    return Start(window.seen, hs, guide, prediction.planes, prediction.amplitude, prediction.material, window.doubt)
