"""What is made of each partition's rows, and kept beside them for many passes."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import reduce
from operator import add
from typing import Protocol, TypeVar

from zipcli.fitting.sample import Sample, Samples

Item = TypeVar("Item", covariant=True)
Made = TypeVar("Made")
Result = TypeVar("Result")


class Kept(Protocol[Item]):
    def map(self, function: Callable[[Item], Result]) -> list[Result]: ...

    def total(self, function: Callable[[Item], Result]) -> Result:
        """The results added up."""

    def then(self, function: Callable[[Item], Result]) -> "Kept[Result]":
        """The results kept in their turn."""

    def only(self, places: list[int]) -> "Kept[Item]": ...


@dataclass(frozen=True)
class _Here(Kept[Item]):
    items: Sequence[Item]

    def map(self, function: Callable[[Item], Result]) -> list[Result]:
        return [function(item) for item in self.items]

    def total(self, function: Callable[[Item], Result]) -> Result:
        return reduce(add, self.map(function))

    def then(self, function: Callable[[Item], Result]) -> Kept[Result]:
        return _Here(self.map(function))

    def only(self, places: list[int]) -> Kept[Item]:
        return _Here([self.items[place] for place in places])


def kept(samples: Samples, function: Callable[[Sample], Made]) -> Kept[Made]:
    if samples.local is None:
        from zipcli.fitting.partitioned.remote import RemoteSamples

        if isinstance(samples, RemoteSamples):
            return samples.kept(function)
    return _Here(samples.map(function))
