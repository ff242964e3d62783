"""The search for a scenario that breaks a property."""

import contextlib
import functools
import math
import os
import pickle
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import hypothesis
from hypothesis import configuration
from hypothesis import strategies as st

from .. import checks, progress
from ..analysis.verdict import Verdict
from ..errors import CompileError, InputError, SolverError
from ..files import scratch_folder
from ..scenario.observation import refuse_if_noisy
from ..scenario.scenario import Scenario, check_scenario
from ..solver.simulate import simulate
from ..solver.trajectory import Trajectory
from ..workers import Crew

# More examples than this are split into searches of their own, which workers can share. The split does not
# depend on the number of workers, so neither does the result.
_EXAMPLES_PER_SEARCH = 50


class Counterexample(AssertionError):
    """A run broke the property. The message holds its scenario file.

    Parameters
    ----------
    finding : str
        What it broke, and when.
    scenario : Scenario
        The scenario that replays it.

    Examples
    --------
    >>> import ddecbf
    >>> from ddecbf import testing
    >>> try:
    ...     testing.assert_invariant(ddecbf.load("sir-us").override({"predictor.delay_ratio": 1.33}))
    ... except testing.Counterexample as failure:
    ...     print(failure.finding[:30])
    Barrier I leaves the safe set:
    """

    def __init__(self, finding: str, scenario: Scenario) -> None:
        super().__init__(finding, scenario)
        self.finding, self.scenario = finding, scenario

    def __str__(self) -> str:
        advice = "# Save this as a file, and replay it with: ddecbf run FILE"
        return f"{self.finding}\n\n{advice}\n{self.scenario.to_toml()}"


@dataclass(frozen=True)
class Checked:
    """A search that found nothing.

    Attributes
    ----------
    examples : int
        How many scenarios it ran.
    checked : int
        How many of them had something to check.
    least_h : dict
        The lowest that each barrier came.

    Examples
    --------
    >>> import ddecbf
    >>> from ddecbf import testing
    >>> round(testing.assert_invariant(ddecbf.load("sir-us")).least_h["I"])
    266
    """

    examples: int
    checked: int
    least_h: dict[str, float]


class Outcome(NamedTuple):
    """Of one run. `finding` is what it broke, if anything, and `checked` whether there was anything to
    check.
    """

    verdict: Verdict
    finding: str
    checked: bool


Subject = Scenario | st.SearchStrategy[Scenario]
Property = Callable[[Trajectory], Outcome]


def search(subject: Subject, holds: Property, examples: int, seed: int, jobs: int | None) -> Checked:
    if isinstance(subject, st.SearchStrategy):
        tallies = _search_in_parts(subject, holds, checks.whole(examples, "examples", 1, 10**7), seed, jobs)
    else:
        tallies = [_Tally(holds)]
        tallies[0].check(subject)
    for tally in tallies:
        if tally.counterexample:
            raise tally.counterexample
    # A run that the solver fails on is not safe. It is raised second, since a counterexample says more.
    if failure := next((tally.failure for tally in tallies if tally.failure), None):
        raise failure
    checked = sum(tally.checked for tally in tallies)
    if not checked:
        raise InputError("barriers: there was nothing to check, as no barrier has a set to stay in.")
    names = dict.fromkeys(name for tally in tallies for name in tally.least_h)
    least_h = {name: min(tally.least_h.get(name, math.inf) for tally in tallies) for name in names}
    return Checked(sum(tally.examples for tally in tallies), checked, least_h)


class _Tally:
    def __init__(self, holds: Property) -> None:
        self.holds = holds
        self.examples = self.checked = 0
        self.least_h: dict[str, float] = {}
        self.counterexample: Counterexample | None = None
        self.failure: SolverError | None = None

    def check(self, scenario: Scenario) -> None:
        refuse_if_noisy(check_scenario(scenario))
        try:
            with progress.listening(None):
                outcome = self.holds(simulate(scenario))
        except CompileError:
            raise
        except SolverError as error:
            error.add_note(f"The scenario was:\n{scenario.to_toml()}")
            self.failure = self.failure or error
            return
        if outcome.finding:
            raise Counterexample(outcome.finding, scenario)
        self.examples += 1
        self.checked += outcome.checked
        for name, barrier in outcome.verdict.barriers.items():
            self.least_h[name] = min(self.least_h.get(name, math.inf), barrier.min_h)
            if hypothesis.currently_in_test_context():
                # Each label may be used once in a test, which may well call several assertions.
                with contextlib.suppress(hypothesis.errors.InvalidArgument):
                    hypothesis.target(-barrier.min_h, label=f"depth of {name}")


def _search_in_parts(
    strategy: st.SearchStrategy[Scenario], holds: Property, examples: int, seed: int, jobs: int | None
) -> list[_Tally]:
    count = math.ceil(examples / _EXAMPLES_PER_SEARCH)
    parts = [(examples // count + (index < examples % count), seed + index * 2**64) for index in range(count)]
    one_search = functools.partial(_search_once, strategy, holds)
    with Crew(jobs if count > 1 and _can_be_sent(one_search) else 1) as crew:
        if count > 1 and jobs != 1:
            crew.start_if_worth(_seconds_per_example(one_search, seed) * examples)
        return crew.map(one_search, parts, "Searching", until=lambda tally: tally.counterexample is not None)


def _can_be_sent(work: object) -> bool:
    import cloudpickle

    try:
        pickle.loads(cloudpickle.dumps(work))
    except (pickle.PickleError, TypeError, AttributeError, RecursionError):
        return False
    return True


def _seconds_per_example(one_search: Callable[[tuple[int, int]], _Tally], seed: int) -> float:
    """The simplest example is run twice, since the first time may compile."""
    one_search((1, seed))
    began = time.perf_counter()
    one_search((1, seed))
    return time.perf_counter() - began


def _search_once(strategy: st.SearchStrategy[Scenario], holds: Property, part: tuple[int, int]) -> _Tally:
    examples, seed = part
    tally = _Tally(holds)

    def check(scenario: Scenario) -> None:
        progress.report("Searching", min(tally.examples / examples, 1))
        tally.check(scenario)

    settings = hypothesis.settings(
        max_examples=examples,
        database=None,
        deadline=None,
        derandomize=False,
        print_blob=False,
        report_multiple_bugs=False,
        verbosity=hypothesis.Verbosity.quiet,
        suppress_health_check=list(hypothesis.HealthCheck),
        phases=[hypothesis.Phase.generate, hypothesis.Phase.target, hypothesis.Phase.shrink],
    )
    try:
        with _without_a_home():
            hypothesis.seed(seed)(settings(hypothesis.given(strategy)(check)))()
    except hypothesis.errors.Unsatisfiable:
        raise InputError("initial: no state that was drawn starts inside the safe set.") from None
    except Counterexample as found:
        tally.counterexample = found
    return tally


@contextlib.contextmanager
def _without_a_home() -> Iterator[None]:
    """Hypothesis would leave a folder of its own in the working folder."""
    storage = configuration.storage_directory(intent_to_write=False)
    home = os.fspath(getattr(storage, "path", storage))  # type: ignore[arg-type]
    with scratch_folder() as scratch:
        configuration.set_hypothesis_home_dir(scratch)
        try:
            yield
        finally:
            configuration.set_hypothesis_home_dir(home)
