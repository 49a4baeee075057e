"""Several sweeps of one module as one curve; and a curve beside another's table."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np

from analysis.aoi.arrays import Floats, Indices
from analysis.aoi.inputs import Site
from analysis.aoi.result import Agreement, Comparison, Difference, ModuleResult
from analysis.aoi.summary import finished_curve
from analysis.aoi.uncertainty import Errors
from analysis.notices import InputError

# New in each sweep, so they average down. Every other term is taken as the same in all sweeps, and does not.
_OWN_TERMS = {"repeatability", "reference", "drift", "shade_drift", "nominal_angle"}
# One instrument's errors, which no sweep changes, so they cannot explain a difference between two.
# The terms in neither set may change with the sky, the mounting or the side that is swept.
_FIXED_TERMS = {"isc_gain", "epoa_gain", "edni_gain", "ediff_gain", "tc", "alpha", "reference_device"}
# Between the two sides, a pyranometer's directional error differs by this share of its u: sqrt(1 - 0.8).
_DIRECTIONAL_BY_SIDE = 0.45
_LEAST_U = 1e-4


def combine_sweeps(results: Sequence[ModuleResult], site: Site | None = None) -> ModuleResult:
    """One module's curve at nominal angles from its results in several sweeps, each weighted by 1 / u².

    `between_sweeps` holds the largest difference between two of them at each angle. If they do not agree, their
    scatter joins the uncertainty.
    """
    sweeps = sorted((each for each in results if len(each.nominal) > 1), key=lambda each: -len(each.nominal))
    if len(sweeps) < 2:
        name = results[0].name if results else "The module"
        raise InputError(f"{name} has a curve in under two of these sweeps, so there is nothing to combine.")
    aoi_deg = np.unique([point.aoi for sweep in sweeps for point in sweep.nominal])
    rows = [np.searchsorted(aoi_deg, [point.aoi for point in sweep.nominal]) for sweep in sweeps]
    f2, weights, counts = np.zeros((3, len(sweeps), aoi_deg.size))
    for index, sweep in enumerate(sweeps):
        values = [(p.f2, max(p.u, _LEAST_U) ** -2, p.samples) for p in sweep.nominal]
        f2[index, rows[index]], weights[index, rows[index]], counts[index, rows[index]] = np.array(values).T
    weights /= weights.sum(axis=0)
    mean = (weights * f2).sum(axis=0)
    terms = dict.fromkeys(term for sweep in sweeps for term in sweep.nominal_effects)
    errors = Errors({term: _effects(term, sweeps, rows, weights) for term in terms})
    agreement = _agreement(sweeps)
    if agreement and not agreement.agrees:
        spread = np.sqrt((weights * (f2 - mean) ** 2).sum(axis=0))
        errors = errors.plus("between_sweeps", spread[:, None])
    combined = finished_curve(results[0].name, aoi_deg, mean, errors, site, counts.sum(axis=0))
    guessed = [s.diffuse_response for s in sweeps if s.diffuse_response and s.diffuse_response.is_guess]
    # A guessed fd can make any glass seem to lose less, and more sweeps on that guess do not change it.
    if guessed and combined.plain_glass and combined.plain_glass.verdict == "less_loss":
        combined = replace(combined, plain_glass=replace(combined.plain_glass, verdict="not_distinguishable"))
    return replace(combined, between_sweeps=agreement)


def _effects(term: str, sweeps: Sequence[ModuleResult], rows: Sequence[Indices], weights: Floats) -> Floats:
    """Columns of its own for each sweep; or, for a shared error, the mean size in the first sweep's pattern."""
    blocks = []
    for sweep, row in zip(sweeps, rows, strict=True):
        effects = sweep.nominal_effects.get(term, np.zeros((row.size, 1)))
        blocks.append(np.zeros((weights.shape[1], effects.shape[1])))
        blocks[-1][row] = effects
    if term in _OWN_TERMS:
        return np.hstack([block * weight[:, None] for block, weight in zip(blocks, weights, strict=True)])
    sizes = np.array([np.linalg.norm(block, axis=1) for block in blocks])
    first, mean_size = np.argmax(sizes > 0, axis=0), (weights * sizes).sum(axis=0)
    scales = (first == np.arange(len(blocks))[:, None]) * mean_size / np.maximum(sizes, 1e-30)
    return np.hstack([block * scale[:, None] for block, scale in zip(blocks, scales, strict=True)])


def _agreement(sweeps: Sequence[ModuleResult]) -> Agreement | None:
    by_angle: dict[float, list[Difference]] = {}
    for one, other in combinations(sweeps, 2):
        others = {point.aoi: point for point in other.nominal}
        for point in (point for point in one.nominal if point.aoi in others and point.aoi):
            first, second, parts = point.budget, others[point.aoi].budget, [_LEAST_U]
            for term in first.keys() | second.keys():
                a, b = first.get(term, 0.0), second.get(term, 0.0)
                if term == "directional":
                    parts += [a - b, _DIRECTIONAL_BY_SIDE * a, _DIRECTIONAL_BY_SIDE * b]
                else:
                    parts += [a - b] if term in _FIXED_TERMS else [a, b]
            difference = Difference(point.aoi, point.f2 - others[point.aoi].f2, float(np.linalg.norm(parts)))
            by_angle.setdefault(point.aoi, []).append(difference)
    worst = tuple(Agreement(tuple(by_angle[angle])).worst for angle in sorted(by_angle))
    return Agreement(worst) if worst else None


def compared(module: ModuleResult, table: ModuleResult) -> ModuleResult:
    """Adds the module's curve less the table's, at the nominal angles that both have."""
    stated = {point.aoi: point for point in table.nominal if point.aoi}
    differences = tuple(
        Difference(p.aoi, p.f2 - stated[p.aoi].f2, float(np.hypot(p.u, stated[p.aoi].u)))
        for p in module.nominal
        if p.aoi in stated
    )
    if not differences:
        return module
    return replace(module, comparisons=(*module.comparisons, Comparison(table.name, Agreement(differences))))
