"""What the models share whose zero state has a linked probability pi."""

from collections.abc import Callable, Mapping
from typing import ClassVar

from zipcli.arrays import Floats
from zipcli.models.jet import ZERO, Curve, Jet, Predictors
from zipcli.models.model import Model


class TwoState(Model):
    has_link = True
    not_pi_meaning: ClassVar[str]
    rough_pi: ClassVar[tuple[float, float]]  # for a zero, and for a positive count

    @property
    def modelled_probability(self) -> str:
        return self.pi_meaning if self.models_zero else self.not_pi_meaning

    @property
    def zero_part_meaning(self) -> str:
        return (
            f"Lg_ terms model the {self.link.name} of {self.modelled_probability}: a positive "
            f"coefficient means {'more' if self.models_zero else 'fewer'} zeros."
        )

    def zero_equation(self, zeta: str, eta: str, numbers: Mapping[str, str]) -> str:
        return f"{'pi' if self.models_zero else '1 - pi'} = " + self.link.inverse.format(zeta)

    def linked(self, side: Callable[[Floats], Curve], at: Predictors) -> Jet:
        return Jet.of(ZERO, side(at[ZERO]))

    def log_pi(self, at: Predictors) -> Jet:
        return self.linked(self.link.log_p if self.models_zero else self.link.log_q, at)

    def log_not_pi(self, at: Predictors) -> Jet:
        return self.linked(self.link.log_q if self.models_zero else self.link.log_p, at)

    def both_sides(self, at: Predictors) -> tuple[Jet, Jet]:
        """log p and log(1 - p), of the link's p."""
        log_p, log_q = self.link.logs(at[ZERO])
        return Jet.of(ZERO, log_p), Jet.of(ZERO, log_q)

    def log_states(self, at: Predictors) -> tuple[Jet, Jet]:
        """log pi and log(1 - pi) at once."""
        log_p, log_q = self.both_sides(at)
        return (log_p, log_q) if self.models_zero else (log_q, log_p)

    def pi(self, at: Predictors) -> Jet:
        return self.log_pi(at).exp()

    def rough_zero_predictor(self, are_zero: bool, pi: tuple[float, float] | None) -> float:
        guess = (pi or self.rough_pi)[not are_zero]
        return self.link.of_probability(guess if self.models_zero else 1 - guess)
