"""Warnings about the method's keys: which method they chose, which did nothing, and which do not suit the data."""

from collections.abc import Iterator

from hsmsfuse.base.config.keys import PRESETS, Config
from hsmsfuse.base.config.loading import InferredPaperConfig
from hsmsfuse.fusion.auto.prior import LAMBDA
from hsmsfuse.fusion.model import Model
from hsmsfuse.fusion.paper.prior import PatchPrior
from hsmsfuse.fusion.paper.salsa import usable_mu

# Factors that count as far. On four simulated pairs, a K just under half of the data's cost up to a fifth more error.
# λ matters less, but its factor takes in both of the paper's values, 5 and 25, which mean something else here.
_FAR_K, _FAR_LAMBDA = 2, 4


def advise(config: Config, model: Model) -> list[str]:
    """`config` is the user's, with its open keys still open. `model` was fitted with it."""
    warnings = []
    if isinstance(config, InferredPaperConfig):
        warnings.append(
            "The config gives lambda, mu and K and no preset, so the paper's pipeline was run. "
            "Confirm that with preset: paper, or choose preset: auto."
        )
    for key, reason in _idle_keys(config, model):
        if _was_set(config, key):
            warnings.append(f"{key.rstrip('_')}: it has no effect, as {reason}. Remove it.")
    unsuited = [_unsuited_k(config, model)]
    if config.iterations != 0:
        unsuited += [_unsuited_lambda(config, model), _unsuited_mu(config, model)]
    return warnings + [warning for warning in unsuited if warning]


def _was_set(config: Config, key: str) -> bool:
    return getattr(config, key) != PRESETS[config.preset].get(key)


def _idle_keys(config: Config, model: Model) -> Iterator[tuple[str, str]]:
    """Each key that this method never reads, with the reason."""
    if config.iterations == 0:
        for key in ("lambda_", "mu", "prior", "solver"):
            yield key, "iterations: 0 leaves out the U step"
    else:
        if config.solver != "salsa":
            yield "mu", f"it belongs to solver: salsa, and the solver is {config.solver}"
        if config.lambda_ == 0:
            yield "prior", "lambda: 0 leaves no prior"
        if config.lambda_ == 0 and config.iterations != 1:
            yield "iterations", "with lambda: 0 the first U step is final"
    if not model.guide_denoiser.denoisers and not model.has_dictionaries:
        reason = "the scene is too small to learn dictionaries" if config.denoise else "no stage uses dictionaries"
        for key in ("K", "patch_size", "atoms"):
            yield key, reason


def _unsuited_k(config: Config, model: Model) -> str | None:
    """Compares K with the atoms that the MS's denoiser keeps when nothing limits them."""
    if not config.K or not model.guide_denoiser.denoisers:
        return None
    supported = max(denoiser.supported for denoiser in model.guide_denoiser.denoisers)
    if supported > _FAR_K * config.K:
        return (
            f"K: {config.K} is far below the {supported} atoms that patches of this MS need, so denoising removes "
            f"real detail. Remove it.{_papers_meaning(config)}"
        )
    if _FAR_K * supported < config.K and not model.has_dictionaries:
        return f"K: {config.K} has no effect, as patches of this MS need at most {supported} atoms. Remove it."
    return None


def _unsuited_lambda(config: Config, model: Model) -> str | None:
    weight = model.prior.weight
    if isinstance(model.prior, PatchPrior) or LAMBDA / _FAR_LAMBDA <= weight <= LAMBDA * _FAR_LAMBDA:
        return None
    return (
        f"lambda: {weight:g} is far from the {LAMBDA:g} that the data supports. With prior: field, it multiplies a "
        f"weight that is estimated from the images. Remove it.{_papers_meaning(config)}"
    )


def _unsuited_mu(config: Config, model: Model) -> str | None:
    if config.mu is None or config.solver != "salsa":
        return None
    used = usable_mu(config.mu, model.prior.ms_matrix, model.prior.precision)
    if used == config.mu:
        return None
    return f"mu: with {config.mu:g}, SALSA would stall short of the minimum, so {used:.4g} was used. Remove it."


def _papers_meaning(config: Config) -> str:
    return " For its meaning in the paper, set preset: paper." if config.preset == "auto" else ""
