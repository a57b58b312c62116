"""The fitted model, and the method that applies it to one window."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np
from scipy import sparse

from hsmsfuse.base.config.keys import Config
from hsmsfuse.base.dense import joined
from hsmsfuse.base.lazy import cached_property
from hsmsfuse.calibration.change.window import CorrectedWindow
from hsmsfuse.calibration.sensor_model import SensorModel
from hsmsfuse.fusion.auto.cone import Cone
from hsmsfuse.fusion.auto.damping import Damping
from hsmsfuse.fusion.auto.prior import FieldPrior
from hsmsfuse.fusion.auto.restoration import Filters, Restorer
from hsmsfuse.fusion.auto.strata import Strata
from hsmsfuse.fusion.auto.stratified import StratifiedInjection
from hsmsfuse.fusion.guide import GuideDenoiser
from hsmsfuse.fusion.initial import InitialEstimate
from hsmsfuse.fusion.paper.prior import PatchPrior
from hsmsfuse.fusion.paper.salsa import salsa
from hsmsfuse.fusion.solvers import Problem, Step, direct
from hsmsfuse.fusion.subspace import Subspace
from hsmsfuse.fusion.uncertainty import Uncertainty


@dataclass(frozen=True)
class Estimate:
    """One window's cube, as (MS pixels, bands): coefficients @ [H, mean]ᵀ + spline @ nodes."""

    coefficients: np.ndarray  # MS pixels x (components + 1)
    spline: sparse.csr_array | None = None  # MS pixels x pixels of the HS window
    nodes: np.ndarray | None = None  # those x bands: what the HS measured outside the subspace


@dataclass(frozen=True)
class Model:
    config: Config  # with every choice of the method filled in
    sensors: SensorModel
    subspace: Subspace
    strata: Strata
    guide_denoiser: GuideDenoiser
    injection: StratifiedInjection
    damping: Damping
    prior: PatchPrior | FieldPrior
    uncertainty: Uncertainty
    cone: Cone | None

    @property
    def has_dictionaries(self) -> bool:
        """Whether the prior is the paper's, with dictionaries of patches."""
        return isinstance(self.prior, PatchPrior) and self.prior.dictionaries is not None

    @cached_property
    def _filters(self) -> Filters:
        return Filters.of(self.sensors.psf, self.sensors.geometry)

    def initial(self, window: CorrectedWindow) -> InitialEstimate:
        hs = self.subspace.project(window.observation.hs)
        shares = self.strata.shares(window.observation, hs)
        return initial_estimate(window, hs, self.guide_denoiser(window, shares), shares, self.injection)

    def steps(self, initial: InitialEstimate) -> Iterator[Step]:
        """The configured number of U steps, each after the prior was brought up to date."""
        return islice(self.prior.steps(initial, self._solve), self.config.iterations)

    def completed(self, initial: InitialEstimate, components: np.ndarray) -> Estimate:
        """U made consistent with the HS and then physical, and what the HS measured outside the subspace."""
        observation, whole = initial.observation, self.config.whole_residual
        ones = np.ones((len(components), 1), np.float32)
        if not (self.config.remainder or whole):
            return Estimate(joined(components, ones))
        restorer = Restorer.of(observation, self._filters, whole)
        coefficients = joined(components + restorer.inside(initial.hs - observation.degrade(components)), ones)
        if self.cone:
            self.cone.limit(coefficients, observation, initial.hs)
        if self.subspace.dimension == len(self.subspace.mean):
            return Estimate(coefficients)
        return Estimate(coefficients, restorer.spline, restorer.outside(self.subspace))

    def _solve(self, problem: Problem, prior: np.ndarray, initial: np.ndarray) -> np.ndarray:
        if self.config.solver == "direct":
            return direct(problem, prior)
        assert self.config.mu is not None
        return salsa(problem, prior, initial, self.config.mu)


def initial_estimate(
    window: CorrectedWindow,
    hs: np.ndarray,
    guide: np.ndarray,
    shares: np.ndarray | None,
    injection: StratifiedInjection,
) -> InitialEstimate:
    prediction = injection.predict(shares, guide)
    return InitialEstimate(
        window.observation,
        hs,
        guide,
        prediction.components,
        prediction.amplitude,
        prediction.covariates,
        window.unexplained,
    )
