"""Is an equilibrium of the delayed loop stable?

`equilibrium` finds the point, `slopes` and `law_slope` differentiate there, and `linear` assembles the
delay equation. `count` counts the roots of its `characteristic` function, and `roots` finds them.
"""

from .result import Stability, stability

__all__ = ["Stability", "stability"]
