"""What the pictures and the report call things."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Words:
    """The names of a trial, of its value, and of the states that have more than one."""

    trial: str
    value: str
    complete: str
    diverged: str

    def kind(self, kind: str) -> str:
        """The name of a kind of trial."""
        return {"complete": self.complete, "diverged": self.diverged}.get(kind, kind)

    def axis(self, mode: str, objective: int | None = None) -> str:
        """The label of an axis of values, such as "Value (lower is better)"."""
        return f"{self.objective(objective)} ({better(mode)} is better)"

    def objective(self, index: int | None) -> str:
        """The name of the only objective, or of one of several."""
        return self.value.title() + ("" if index is None else f" {index + 1}")


TRAINING = Words("trial", "value", "complete", "diverged")
# The words of the command's sheets, for a process that people run and score.
PROCESS = Words("run", "score", "scored", "ruined")


def better(mode: str) -> str:
    """Which values are better: "lower" or "higher" ones."""
    return "lower" if mode == "min" else "higher"
