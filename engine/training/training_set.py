"""The training set, and the interface of a learner that cross-validation uses."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import ClassVar, Generic, TypeVar

from ..core.arrays import Indexes, Labels, Probabilities, Rows

Examples = TypeVar("Examples", bound=Rows)


@dataclass
class LossHistory:
    """The (step, loss) of a network."""

    training: list[tuple[int, float]] = field(default_factory=list)
    held_out: list[tuple[int, float]] = field(default_factory=list)


@dataclass(frozen=True)
class TrainingSet(Generic[Examples]):
    """Labelled examples.

    A network spends `step_share` of its steps on these examples, and stops early by its loss on `held_out`.
    """

    examples: Examples
    labels: Labels
    step_share: float = 1.0
    held_out: "TrainingSet[Examples] | None" = None
    is_fold: bool = False  # the fit serves cross-validation only, so a smaller forest will do
    history: LossHistory = field(default_factory=LossHistory)

    def __getitem__(self, rows: Indexes) -> "TrainingSet[Examples]":
        return TrainingSet(self.examples[rows], self.labels[rows])


class Learner(ABC, Generic[Examples]):
    """Anything that can be fitted to examples and then predict class probabilities."""

    trains_network: ClassVar[bool] = False
    classes: int

    @abstractmethod
    def fit(self, training: TrainingSet[Examples]) -> None:
        """A network goes on from its present weights; other learners start afresh."""

    @abstractmethod
    def predict(self, examples: Examples) -> Probabilities: ...
