"""The rows that get no prediction, or none for their own group, and what to say of them."""

from collections.abc import Iterator
from dataclasses import dataclass

from zipcli.data.levels import sorted_labels
from zipcli.fitting.sieve import RowSet
from zipcli.messages import Notice, counted, listed


@dataclass(frozen=True)
class Gaps:
    """Those of a data set's partitions add up."""

    unseen: dict[str, tuple[RowSet, list[str]]]  # by factor, with the levels that no fit had
    new_groups: dict[str, RowSet]  # by random factor
    undetermined: RowSet

    def __add__(self, other: "Gaps") -> "Gaps":
        unseen = {}
        for name, (rows, levels) in self.unseen.items():
            more, others = other.unseen[name]
            unseen[name] = rows + more, sorted_labels({*levels, *others})
        groups = {label: rows + other.new_groups[label] for label, rows in self.new_groups.items()}
        return Gaps(unseen, groups, self.undetermined + other.undetermined)

    def notices(self) -> Iterator[Notice]:
        for name, (rows, levels) in self.unseen.items():
            if rows.count:
                yield Notice(
                    "unseen_level",
                    f"No prediction for {counted(rows.count, 'row')} ({rows}): no fitted row had "
                    f"{name} = {listed(list(map(repr, levels)), last='or')}.",
                )
        for label, rows in self.new_groups.items():
            if rows.count:
                yield Notice(
                    "unseen_group",
                    f"The fit has no effect for the group of {label} in "
                    f"{counted(rows.count, 'row')} ({rows}), which is new or missing. The "
                    f"prediction there is the average over all groups of {label}.",
                )
        if (rows := self.undetermined).count:
            yield Notice(
                "not_predicted",
                f"No prediction for {counted(rows.count, 'row')} ({rows}): the fit does not "
                "determine a mean there. The rows need a coefficient that is aliased or "
                "undetermined, or lie where the model or its transforms are not defined.",
            )
