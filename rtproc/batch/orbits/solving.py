"""Iterates the network's solution: screening, then float, then fixed."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from rtproc.batch.inputs import Skipped
from rtproc.batch.orbits import adjustment, ambiguities
from rtproc.batch.orbits.adjustment import Model, Solution
from rtproc.batch.orbits.site import Site
from rtproc.gnss.errors import RtprocError
from rtproc.gnss.satellites import SATELLITE_COUNT, satellite_name
from rtproc.numerics.arrays import Array

LEAST_STATIONS = 3
_MOST_FLOAT_ROUNDS, _FIXED_ROUNDS = 10, 3
_SETTLED_SIGMAS = 0.5
_WORST_PHASE_M = 0.03
"""Of the median residual, scaled to the zenith, which is usually 3 mm."""
_WORST_TIE_M, _WORTHWHILE_SHARE = 0.012, 0.03
_LEAST_SAMPLES = 8


@dataclass
class Solved:
    sites: list[Site]
    solution: Solution
    rounds: int
    fixed_share: float
    is_determined: Array
    """By satellite."""


def _sigmas_m(model: Model, covariance: Array) -> Array:
    """Formal, by satellite, in one dimension over the span."""
    blocks, partials = model.blocks(covariance), model.orbit_partials[::6]
    return np.sqrt(
        np.einsum("tsap,spq,tsaq->s", partials, blocks, partials, optimize=True)
        / (3 * len(partials))
    )


def solve(
    sites: list[Site], model: Model, skipped: list[Skipped], tell: Callable[[str], None]
) -> Solved:
    previous, moved = np.zeros(len(model.right)), np.inf
    for rounds in range(1, _MOST_FLOAT_ROUNDS + 1):
        sites, clocks = _linked(sites, model, skipped)
        solution, _ = adjustment.adjust(sites, model, clocks)
        moved, previous = _moved_sigmas(model, solution, previous), solution.unknowns
        tell(f"Float solution {rounds}: residuals {1e3 * phase_rms_m(sites):.1f} mm")
        if rounds > 2 and (kept := _without_worst(sites, skipped)) is not sites:
            sites = kept
        elif rounds > 1 and moved < _SETTLED_SIGMAS:
            break
        for site in sites:
            site.reweigh()
            site.split_arcs()
    else:
        raise RtprocError(
            f"The solution did not converge in {_MOST_FLOAT_ROUNDS} rounds; check the stations' "
            "coordinates, and that observations and ephemerides belong together."
        )
    doubted, share, is_doubtful = [set[int]() for _ in sites], 0.0, False
    for _ in range(_FIXED_ROUNDS):
        for site in sites:
            site.reweigh()
        before, share = share, ambiguities.fix(sites, doubted)
        if not is_doubtful and share <= before + _WORTHWHILE_SHARE * bool(before):
            share = before
            break
        solution, misfits_m = adjustment.adjust(sites, model, clocks)
        rounds += 1
        tell(f"Fixed {share:.0%} of GPS ambiguities: residuals {1e3 * phase_rms_m(sites):.1f} mm")
        is_doubtful = any((np.abs(each) > _WORST_TIE_M).any() for each in misfits_m)
        for site, own, misfit_m in zip(sites, doubted, misfits_m, strict=True):
            own.update(site.ties.arcs[np.abs(misfit_m) > _WORST_TIE_M].tolist())
    return Solved(
        sites=sites,
        solution=solution,
        rounds=rounds,
        fixed_share=share,
        is_determined=_determined(sites, model, skipped),
    )


def phase_rms_m(sites: list[Site]) -> float:
    """Of the residuals as the weights count them."""
    residuals_m, weights = (
        np.concatenate([getattr(site, name)[0, site.chosen] for site in sites])
        for name in ("residuals_m", "weights")
    )
    return float(np.sqrt(weights @ residuals_m**2 / weights.sum()))


def _linked(sites: list[Site], model: Model, skipped: list[Skipped]) -> tuple[list[Site], Array]:
    clocks = adjustment.choose_samples(sites, model)
    if alone := [site for site in sites if len(site.chosen) < _LEAST_SAMPLES]:
        skipped += [
            Skipped(site.name, "It shares no satellites with other stations.") for site in alone
        ]
        sites = [site for site in sites if site not in alone]
    if len(sites) < LEAST_STATIONS:
        raise RtprocError(
            f"The network is too thin: {len(sites)} usable stations share satellites. Orbits need "
            f"{LEAST_STATIONS}, and about ten on several continents to beat the broadcast."
        )
    return _linked(sites, model, skipped) if alone else (sites, clocks)


def _moved_sigmas(model: Model, solution: Solution, previous: Array) -> float:
    """How far the usual satellite has moved since the last round, against its error."""
    steps = model.by_satellite(solution.unknowns - previous)
    moves_m = np.sqrt(np.mean(np.einsum("tsap,sp->tsa", model.orbit_partials, steps) ** 2, (0, 2)))
    return float(np.median(moves_m / np.hypot(_sigmas_m(model, solution.covariance), 0.01)))


def _zenith_residuals_m(site: Site) -> Array:
    return np.abs(site.residuals_m[0, site.chosen]) / site.samples["noise_scale"][site.chosen]


def _without_worst(sites: list[Site], skipped: list[Skipped]) -> list[Site]:
    """A bad station spoils its neighbours' residuals too, so only those near the worst go."""
    misfits_m = np.array([np.median(_zenith_residuals_m(site)) for site in sites])
    if not (bad := misfits_m > max(_WORST_PHASE_M, 0.5 * misfits_m.max())).any():
        return sites
    reason = "Its phases do not fit; check its coordinates and antenna."
    skipped += [
        Skipped(site.name, reason) for site, is_bad in zip(sites, bad, strict=True) if is_bad
    ]
    return [site for site, is_bad in zip(sites, bad, strict=True) if not is_bad]


def _determined(sites: list[Site], model: Model, skipped: list[Skipped]) -> Array:
    satellites = np.concatenate([site.samples["satellite"][site.chosen] for site in sites])
    residuals_m = np.concatenate([_zenith_residuals_m(site) for site in sites])
    counts = np.bincount(satellites, minlength=SATELLITE_COUNT)[model.satellites]
    misfits = np.bincount(satellites, residuals_m > _WORST_PHASE_M, SATELLITE_COUNT)[
        model.satellites
    ]
    unseen, unfit = counts < 2 * _LEAST_SAMPLES, misfits > 0.25 * counts
    reasons = "Too few stations see it at once.", "Its phases fit no orbit; it may have manoeuvred."
    for satellite, is_unseen in zip(
        model.satellites[unseen | unfit], unseen[unseen | unfit], strict=True
    ):
        skipped.append(Skipped(satellite_name(satellite), reasons[not is_unseen]))
    return ~(unseen | unfit)
