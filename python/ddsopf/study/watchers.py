"""Those who watch the loop: its history with timings, and its checkpoint."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field

from ddsopf.errors import InputError
from ddsopf.results.files import PathLike
from ddsopf.results.records import Step
from ddsopf.risk.certificate import bound_words
from ddsopf.risk.montecarlo import Tally
from ddsopf.study.candidate import Candidate
from ddsopf.study.loop import State, Watcher
from ddsopf.study.resume import save_state
from ddsopf.words import counted


@dataclass(eq=False)
class History(Watcher):
    """Makes a Step of each iteration, and hands it to `on_step`."""

    on_step: Callable[[Step], None]
    steps: list[Step] = field(default_factory=list)
    solve_seconds: float = 0.0  # since the last step
    _design_seconds: float = 0.0
    _clock: float = field(default_factory=time.perf_counter)

    def solved(self, state: State) -> None:
        self.solve_seconds += self._lap()

    def reviewed(self) -> None:
        self._design_seconds = self._lap()

    def tested(self, state: State, candidate: Candidate, tally: Tally) -> None:
        step = Step(
            iteration=state.iteration,
            cost=candidate.operation.cost,
            scenarios=len(state.stage.scenarios) + 1,
            samples=tally.samples,
            violations=tally.violations,
            risk=tally.estimate,
            upper_bound=candidate.risk.upper_bound if candidate.risk else None,
            solve_seconds=self.solve_seconds,
            sample_seconds=self._lap(),
            design_seconds=self._design_seconds,
        )
        self.steps.append(step)
        self.on_step(step)
        self.solve_seconds, self._clock = 0.0, time.perf_counter()

    def _lap(self) -> float:
        last, self._clock = self._clock, time.perf_counter()
        return self._clock - last


@dataclass(eq=False)
class Checkpoints(Watcher):
    """Keeps the history, and saves it with each new stage. A disk that fails does not end the run."""

    history: History
    path: PathLike
    study: dict[str, str]
    say: Callable[[str], None]
    notes: tuple[str, ...] = ()

    def solved(self, state: State) -> None:
        self.history.solved(state)
        try:
            save_state(self.path, self.study, state, self.history.steps, self.history.solve_seconds)
        except InputError as error:
            if not self.notes:
                self.notes = (f"A checkpoint could not be saved, and the run went on without it: {error}",)
                self.say(f"warning: {self.notes[0]}")

    def reviewed(self) -> None:
        self.history.reviewed()

    def tested(self, state: State, candidate: Candidate, tally: Tally) -> None:
        self.history.tested(state, candidate, tally)


def describe(step: Step, measure: str) -> str:
    bound = "" if step.upper_bound is None else f", risk at most {bound_words(step.upper_bound, measure)}"
    tested = f"{step.violations:,} of {step.samples:,} samples violate"
    scenarios = counted(step.scenarios, "scenario")
    return f"iteration {step.iteration}: cost {step.cost:,.2f} with {scenarios}; {tested}{bound}"
