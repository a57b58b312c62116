"""The fitted model, and the method that applies it to one window."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np

from hsmsfuse.base.config.keys import Config
from hsmsfuse.calibration.misfit import Reconciled
from hsmsfuse.calibration.sensors import Sensors
from hsmsfuse.fusion.auto.damping import Damping
from hsmsfuse.fusion.auto.features import Guide
from hsmsfuse.fusion.auto.gains import Gains
from hsmsfuse.fusion.auto.prior import FieldPrior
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
    cleaner: Cleaner
    gains: Gains
    damping: Damping
    prior: PatchPrior | FieldPrior
    uncertainty: Uncertainty

    def guide(self, window: Reconciled) -> Guide:
        return self.gains.features.guide(self.cleaner(window))

    def start(self, window: Reconciled, guide: Guide) -> Start:
        return start_from(window, guide, self.subspace, self.gains)

    def steps(self, start: Start) -> Iterator[Step]:
        """The configured number of U steps, each after the prior was brought up to date."""
        return islice(self.prior.steps(start, self._solve), self.config.iterations)

    def _solve(self, problem: Problem, prior: np.ndarray, start: np.ndarray) -> np.ndarray:
        if self.config.solver == "direct":
            return direct(problem, prior)
        assert self.config.mu is not None
        return salsa(problem, prior, start, self.config.mu)


def start_from(window: Reconciled, guide: Guide, subspace: Subspace, gains: Gains) -> Start:
    return Start(window.seen, subspace.project(window.seen.hs), *gains.predict(guide), guide.material, window.doubt)
