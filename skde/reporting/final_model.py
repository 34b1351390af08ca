"""What a report says of a search's final model."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple, Self

_HEADS = "Model", "Score", "Candidates", "Seconds", "ms per 1,000 rows", "MB", "Weight"


class LeaderboardRow(NamedTuple):
    """One row of `leaderboard_`."""

    name: str
    best_score: float
    n_candidates: float
    seconds: float
    predict_time: float
    size: float
    weight: float


class Verdict(NamedTuple):
    """The metric, the expected score and the leaderboard, which ends with "untuned", "constant"."""

    metric: str
    expected: float
    rows: list[LeaderboardRow]

    @classmethod
    def read(cls, note: Mapping[str, Any]) -> Self | None:
        """Return what a search has noted, or None if that is missing or damaged."""
        try:
            model = note["model"]
            names, *numbers = (
                (model["leaderboard"] | note["measured"])[key] for key in LeaderboardRow._fields
            )
            cells = zip(map(str, names), *(map(float, column) for column in numbers), strict=True)
            rows = [LeaderboardRow(*row) for row in cells]
            return cls(str(model["metric"]), float(model["expected"]), rows) if rows[2:] else None
        except (LookupError, TypeError, ValueError):
            return None

    def lines(self) -> list[str]:
        """Return the sentences."""
        *models, untuned, constant = self.rows
        final = max(models, key=lambda row: row.weight)
        lines = [f"By {self.metric}, the final model scores {final.best_score:.4g} on the folds."]
        score, where = final.best_score, "on the folds"
        if math.isfinite(self.expected):
            score, where = self.expected, "on new rows"
            lines.append(
                f"Expect {score:.4g} on new rows, which allows for the luck of the search."
            )
        if math.isfinite(gain := score - untuned.best_score):
            lines.append(
                f"Untuned, the estimator scores {untuned.best_score:.4g}, so the search gains "
                f"{gain:.2g} {where}."
                if gain > 0
                else f"Untuned, the estimator scores {untuned.best_score:.4g}, which is as good."
            )
        if math.isfinite(constant.best_score):
            as_good = ", which is as good" * (constant.best_score >= score)
            lines.append(f"A constant prediction scores {constant.best_score:.4g}{as_good}.")
        return lines

    def table(self) -> list[list[str]]:
        """Return the leaderboard as text, under a row of headings."""

        def cells(row: LeaderboardRow) -> list[str]:
            scaled = row._replace(predict_time=1e3 * row.predict_time, size=row.size / 1e6)
            pairs: Any = zip(
                scaled[1:], (".4g", ",.0f", ",.1f", ",.1f", ",.2f", ".0%"), strict=True
            )
            return [row.name, *("" if math.isnan(n) else format(n, form) for n, form in pairs)]

        shown = (row for row in self.rows if row.n_candidates or math.isfinite(row.best_score))
        return [list(_HEADS), *map(cells, shown)]
