"""Whether the agent can be trusted right now."""

from dataclasses import dataclass, field


@dataclass
class Vitals:
    connected: bool = False
    caught_up: bool = False
    broker_problem: str = "not yet connected to the broker"
    refused: list[str] = field(default_factory=list)
    evicted: bool = False
    connections: int = 0
    store_problem: str = ""
    store_lost: bool = False
    commits: int = 0
    reload_problem: str = ""
    wrong_tokens: int = 0
    notifications: int = 0
    notify_problems: dict[str, str] = field(default_factory=dict)
    """For each recipient whose last try has failed, why."""

    @property
    def ready(self) -> bool:
        return self.caught_up and not self.refused

    def problems(self) -> list[str]:
        problems = [
            not self.caught_up and (self.broker_problem or "catching up with the broker"),
            self.refused and f"the broker refused {len(self.refused)} subscriptions, such as {self.refused[0]}",
            self.evicted and "the broker keeps dropping us: another agent may be using this site's name",
            self.store_problem and f"{self.store_problem}; nothing is ordered until it can be",
            self.store_lost and "the database was damaged or lost; see damaged-* in the state folder",
            self.reload_problem and f"the last reload failed, so the old site is in force: {self.reload_problem}",
            *self.notify_problems.values(),
        ]
        return [problem for problem in problems if isinstance(problem, str) and problem]
