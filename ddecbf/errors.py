"""The ways in which a call can fail."""


class InputError(ValueError):
    """A scenario, file or argument is wrong. The message names the place.

    Examples
    --------
    >>> import ddecbf
    >>> try:
    ...     ddecbf.load("sir-us").override({"delay.measurement": -3})
    ... except ddecbf.InputError as error:
    ...     print(str(error).split(":")[0])
    delay.measurement
    """


class SolverError(RuntimeError):
    """The compiler or the solver failed. The message gives the cause and a remedy.

    Examples
    --------
    >>> import ddecbf
    >>> try:
    ...     ddecbf.simulate(ddecbf.load("sir-us").override({"solver.max_steps": 110}))
    ... except ddecbf.SolverError:
    ...     print("out of steps")
    out of steps
    """


class CompileError(SolverError):
    """The machine cannot build a module, so no other point of a sweep would fare better."""
