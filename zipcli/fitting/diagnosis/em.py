"""The note that the EM algorithm and Newton's method ended in different places."""

from collections.abc import Iterator

from zipcli.fitting.estimate import Estimate
from zipcli.messages import NOTE, Notice

_ENDS = {
    "converged": "reached a maximum",
    "boundary": "reached a limit at infinity or an edge",
    "not_converged": "did not converge",
}


def em_notices(estimate: Estimate) -> Iterator[Notice]:
    if (found := estimate.solution.disagreement) is None:
        return
    source = "Newton's method" if found.restart is None else "EM"
    if found.restart:
        source += f", started again {found.restart:.0%} of the way to the end of Newton's method"
    yield Notice(
        NOTE,
        f"EM and Newton's method disagree. From the same start, EM {_ENDS[found.em_status]}, with "
        f"a log-likelihood of {found.em_value:.4f}, and Newton's method "
        f"{_ENDS[found.newton_status]}, with {found.newton_value:.4f}. The results are those of "
        f"{source}.",
    )
