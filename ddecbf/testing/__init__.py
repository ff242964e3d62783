"""Property tests of a barrier, with Hypothesis.

Pass a strategy from `scenarios` to an assertion, and it searches for a counterexample. Or pass it
one scenario, inside a `@given` test of your own.
"""

from .assertions import assert_input_to_state_safe, assert_invariant
from .search import Checked, Counterexample
from .strategies import scenarios

__all__ = ["Checked", "Counterexample", "assert_input_to_state_safe", "assert_invariant", "scenarios"]
