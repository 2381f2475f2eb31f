"""Metropolis steps, which turn a draw from a normal approximation into one from the posterior."""

import numpy as np

from zipcli.arrays import Floats
from zipcli.solver.mixed.integral import term_given
from zipcli.solver.mixed.modes import Joint

_SWEEPS = 25


def after_sweeps(joint: Joint, u: Floats, sds: Floats, random: "np.random.Generator") -> Floats:
    """Given the other factors, one factor's groups are independent, so all step at once."""
    patch, structure, u = joint.patch, joint.patch.structure, u.copy()
    members = np.hstack([block.members for block in patch.blocks])

    def of_rows(u: Floats) -> Floats:
        owns = map(structure.effects_of, range(structure.factor_count))
        effects = [
            joint.loadings[own, own] @ u[at] for own, at in zip(owns, patch.places, strict=True)
        ]
        return np.concatenate(
            [
                block.weighted(term_given(joint.term, structure, effects, block, at).value)
                for block, at in zip(patch.blocks, joint.typical, strict=True)
            ]
        )

    values = of_rows(u)
    for _ in range(_SWEEPS):
        for places, codes in zip(patch.places, members, strict=True):
            trial = u.copy()
            trial[places] += 2 / len(places) ** 0.5 * sds[places] * random.normal(size=places.shape)
            moved = of_rows(trial)
            before, after = (
                joint.prior.log_density(at[places])[0].sum(axis=0) for at in (u, trial)
            )
            gains = np.bincount(codes, moved - values, places.shape[1]) + after - before
            is_taken = gains > np.log(random.random(len(gains)))
            u[places] = np.where(is_taken, trial[places], u[places])
            values = np.where(is_taken[codes], moved, values)
    return u
