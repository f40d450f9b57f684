"""An evaluation with today's beside it, where demand, stays or shifts may differ too."""

from typing import TYPE_CHECKING

import attrs

from lossnet.render.table import KeyFigure, Table
from lossnet.tasks.evaluate import tables
from lossnet.tasks.evaluate.result import Evaluation

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@attrs.frozen(kw_only=True, repr=False)
class BesideToday(Evaluation):
    beside_today = "as tried"

    today: Evaluation | None

    @classmethod
    def of(cls, answer: Evaluation, today: Evaluation | None) -> "BesideToday":
        return cls(**attrs.asdict(answer, recurse=False), today=today)

    @property
    def _comparable(self) -> Evaluation | None:
        """Tables and figures lay today's numbers out on this network's shifts and targets."""
        today = self.today
        is_alike = today and today.network.shifts == self.network.shifts
        return today if today and is_alike and today.targets.keys() == self.targets.keys() else None

    def key_figures(self) -> list[KeyFigure]:
        return tables.key_figures(self, self.today)

    def tables(self) -> list[Table]:
        return tables.measure_tables(self, self._comparable)

    def figures(self) -> dict[str, "Figure"]:
        return self._figures(self._comparable)
