"""The vectorised SIR model of Mestres and Cortés (2022), and what follows from its matrices."""

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import checks
from ..checks import Array
from ..errors import InputError
from ..model.system import Model

_ROUNDING = 1e-12


@dataclass(frozen=True, eq=False, kw_only=True)
class VectorSIR:
    r"""The vector SIR model of Mestres and Cortés (2022), under their conditions (i) to (v).

    .. math::

        \dot S = -\operatorname{diag}(S) T I, \qquad
        \dot I = A I + B \operatorname{diag}(S) T I, \qquad
        \dot R = C \tilde A I

    This is their eq. 1, with m susceptible, n infected and p removed compartments.
    A state maps each name to its share of the population.

    Parameters
    ----------
    A : array_like, shape (n, n)
        The rates of moving among the infected compartments, and of leaving them.
    A_tilde : array_like, shape (n, n)
        The rates of removal.
    B : array_like, shape (n, m)
        How the new infections of each group divide among the infected compartments.
    C : array_like, shape (p, n)
        How the removed divide among their compartments.
    T : array_like, shape (m, n)
        The rates of transmission.
    names : sequence of str
        The names of the susceptible, infected and removed compartments, in that order. The default is S1,
        ..., I1, ..., R1, and so on.

    Raises
    ------
    InputError
        If the shapes do not match, or a condition fails. The message names it.

    Examples
    --------
    >>> import ddecbf
    >>> sir = ddecbf.VectorSIR(A=[[-0.2]], A_tilde=[[0.2]], B=[[1]], C=[[1]], T=[[0.4]])
    >>> sir.names
    ('S1', 'I1', 'R1')
    """

    A: Any
    A_tilde: Any
    B: Any
    C: Any
    T: Any
    names: Sequence[str] = ()

    def __post_init__(self) -> None:
        matrices = {name: _matrix(getattr(self, name), name) for name in ("A", "A_tilde", "B", "C", "T")}
        A, A_tilde, B, C, T = matrices.values()
        m, n, p = len(T), len(A), len(C)
        for (name, matrix), shape in zip(
            matrices.items(), [(n, n), (n, n), (n, m), (p, n), (m, n)], strict=True
        ):
            if matrix.shape != shape:
                raise InputError(
                    f"{name}: expected the shape {shape} to match the others, not {matrix.shape}."
                )
        rounding = _ROUNDING * abs(A).max()
        conditions = {
            "(i): A must be stable": np.linalg.eigvals(A).real.max() < -rounding,
            "(ii): A must have no negative entry off its diagonal": (A - np.diag(A.diagonal())).min() >= 0,
            **{
                f"(ii): {k} must have no negative entry": v.min() >= 0
                for k, v in matrices.items()
                if k != "A"
            },
            "(iii): each column of B must sum to 1": abs(B.sum(axis=0) - 1).max() <= _ROUNDING,
            "(iii): each column of C must sum to 1": abs(C.sum(axis=0) - 1).max() <= _ROUNDING,
            "(iv): each column of A + A_tilde must sum to 0": abs((A + A_tilde).sum(axis=0)).max()
            <= rounding,
            "(v): each row of T must have a positive entry": T.max(axis=1).min() > 0,
        }
        for condition, holds in conditions.items():
            if not holds:
                raise InputError(f"The matrices break condition {condition}.")
        default = [
            f"{letter}{k + 1}" for letter, count in zip("SIR", (m, n, p), strict=True) for k in range(count)
        ]
        names = checks.listed(self.names or default, "names", checks.string)
        if not len(set(names)) == len(names) == len(default):
            raise InputError(f"names: expected {len(default)} different names.")
        checks.settle(self, **matrices, names=names)

    @classmethod
    def heterogeneous_testing(cls, parameters: Mapping[str, float], beta_e: float) -> "VectorSIR":
        """Eq. 5, with the parameters of the catalogue's `testing`, at a constant transmission `beta_e`.

        Parameters
        ----------
        parameters : mapping
            It holds `alpha1`, `alpha2`, `gamma`, `sigma` and `kappa`. Others are ignored.
        beta_e : float
            The positive rate of transmission by those who do not know of their infection.

        Returns
        -------
        VectorSIR

        Raises
        ------
        InputError
            If a parameter is missing, or the matrices break a condition.

        Examples
        --------
        >>> import ddecbf
        >>> parameters = ddecbf.load("testing").model.parameters
        >>> ddecbf.VectorSIR.heterogeneous_testing(parameters, 0.1).names
        ('s', 'e1', 'e2', 'i', 'r')
        """
        wanted = ("alpha1", "alpha2", "gamma", "sigma", "kappa")
        checks.exactly([name for name in parameters if name in wanted], wanted, "parameters", "parameter")
        alpha1, alpha2, gamma, sigma, kappa = (checks.number(parameters[name], name) for name in wanted)
        return cls(
            A=[[-alpha1, 0, 0], [0, -alpha2, 0], [alpha1, alpha2, -gamma]],
            A_tilde=np.diag([0, 0, gamma]),
            B=[[sigma], [1 - sigma], [0]],
            C=[[1, 1, 1]],
            T=checks.number(beta_e, "beta_e") * np.array([[1, 1, kappa]]),
            names=("s", "e1", "e2", "i", "r"),
        )

    @functools.cached_property
    def model(self) -> Model:
        """The system, which has no input.

        Returns
        -------
        Model

        Examples
        --------
        >>> import ddecbf
        >>> sir = ddecbf.VectorSIR(A=[[-0.2]], A_tilde=[[0.2]], B=[[1]], C=[[1]], T=[[0.4]])
        >>> sir.model.equations["R1"]
        '0.2 * I1'
        """
        S, I, _ = np.split(np.array(self.names), self._cuts)

        def combination(row: Array, terms: Any) -> str:
            return (
                " + ".join(f"{k!r} * {term}" for k, term in zip(row.tolist(), terms, strict=True) if k) or "0"
            )

        new = [f"{name} * ({combination(row, I)})" for name, row in zip(S, self.T, strict=True)]
        rates = [f"-{each}" for each in new]
        rates += [combination(row, [*I, *new]) for row in np.hstack([self.A, self.B])]
        rates += [combination(row, I) for row in self.C @ self.A_tilde]
        return Model(dict(zip(self.names, rates, strict=True)))

    @property
    def _cuts(self) -> list[int]:
        return [len(self.T), len(self.T) + len(self.A)]

    @functools.cached_property
    def _sojourns(self) -> Array:
        """-A^-1: the time that someone who starts in one infected compartment spends in another."""
        return np.where(_reach(self.A > 0), np.linalg.inv(-self.A), 0.0)

    def _split(self, state: Mapping[str, float], count: int | None = None) -> list[Array]:
        """The parts S, I and R, of which the first `count` compartments are needed."""
        for name in self.names[:count]:
            if name not in state:
                raise InputError(f"state: the compartment {name!r} is missing.")
        shares = [checks.non_negative(state[name], f"state.{name}") for name in self.names[:count]]
        return np.split(np.array(shares), self._cuts)

    def reproduction_number(self, state: Mapping[str, float]) -> float:
        """The spectral radius of -T A^-1 B diag(S), which reads only the susceptible shares.

        Parameters
        ----------
        state : mapping
            Each susceptible compartment to its share.

        Returns
        -------
        float

        Raises
        ------
        InputError
            If a share is missing or negative.

        Examples
        --------
        >>> import ddecbf
        >>> sir = ddecbf.VectorSIR(A=[[-0.2]], A_tilde=[[0.2]], B=[[1]], C=[[1]], T=[[0.4]])
        >>> round(sir.reproduction_number({"S1": 0.9}), 6)
        1.8
        """
        S = self._split(state, len(self.T))[0]
        return float(abs(np.linalg.eigvals(self.T @ self._sojourns @ self.B * S)).max())

    def stability(self, state: Mapping[str, float]) -> str:
        """Proposition 4.6, for the equilibrium with these susceptibles and no infected.

        Parameters
        ----------
        state : mapping
            Each susceptible compartment to its share.

        Returns
        -------
        str
            `semistable` or `unstable`; or `critical`, where the proposition says nothing.

        Raises
        ------
        InputError
            If a share is missing or negative.

        Examples
        --------
        >>> import ddecbf
        >>> sir = ddecbf.VectorSIR(A=[[-0.2]], A_tilde=[[0.2]], B=[[1]], C=[[1]], T=[[0.4]])
        >>> sir.stability({"S1": 0.9}), sir.stability({"S1": 0.4})
        ('unstable', 'semistable')
        """
        excess = self.reproduction_number(state) - 1
        return "critical" if abs(excess) <= _ROUNDING else "semistable" if excess < 0 else "unstable"

    def conserved(self, state: Mapping[str, float]) -> tuple[Array, Array]:
        """Proposition 4.2: F = log S + T A^-1 (B S + I), and G = R - C A_tilde A^-1 (B S + I).

        Parameters
        ----------
        state : mapping
            Each compartment to its share.

        Returns
        -------
        F : numpy.ndarray, shape (m,)
            It is minus infinity for a group with no susceptibles.
        G : numpy.ndarray, shape (p,)

        Raises
        ------
        InputError
            If a share is missing or negative.

        Examples
        --------
        >>> import ddecbf
        >>> sir = ddecbf.VectorSIR(A=[[-0.2]], A_tilde=[[0.2]], B=[[1]], C=[[1]], T=[[0.4]])
        >>> F, G = sir.conserved({"S1": 0.99, "I1": 0.01, "R1": 0})
        >>> print(F.round(3), G.round(3))
        [-2.01] [1.]
        """
        S, I, R = self._split(state)
        ahead = self._sojourns @ (self.B @ S + I)
        with np.errstate(divide="ignore"):
            return np.log(S) - self.T @ ahead, R + self.C @ self.A_tilde @ ahead

    def final_state(self, state: Mapping[str, float]) -> dict[str, float]:
        """Theorem 4.5: where the epidemic ends.

        With y = -log(S_final / S), eq. 7 reads y = c + K (1 - exp(-y)).

        Parameters
        ----------
        state : mapping
            Each compartment to its share.

        Returns
        -------
        dict
            Each compartment to its share in the end.

        Raises
        ------
        InputError
            If a share is missing or negative.

        Examples
        --------
        >>> import ddecbf
        >>> sir = ddecbf.VectorSIR(A=[[-0.2]], A_tilde=[[0.2]], B=[[1]], C=[[1]], T=[[0.4]])
        >>> round(sir.final_state({"S1": 0.99, "I1": 0.01, "R1": 0})["S1"], 4)
        0.1998
        """
        S, I, R = self._split(state)
        seeded, spread = self.T @ self._sojourns @ I, self.T @ self._sojourns @ self.B * S
        # A group that no infection reaches keeps y = 0, even where eq. 7 has a second root.
        reached = _reach(spread > 0) @ (seeded > 0)
        c, K = seeded[reached], spread[np.ix_(reached, reached)]
        # The equation is concave, so Newton's method falls to the root from above.
        y = c + K.sum(axis=1)
        for _ in range(200):
            step = np.linalg.lstsq(np.eye(len(y)) - K * np.exp(-y), y - c + K @ np.expm1(-y), rcond=0)[0]
            y = y - step
            if (step <= 1e-15 * y).all():
                break
        infected = np.zeros(len(S))
        infected[reached] = y
        removed = R + self.C @ self.A_tilde @ self._sojourns @ (I - self.B @ (S * np.expm1(-infected)))
        shares = np.concatenate([S * np.exp(-infected), 0 * I, removed])
        return dict(zip(self.names, shares.tolist(), strict=True))


def _matrix(value: Any, place: str) -> Array:
    rows = checks.listed(value, place, lambda row, where: checks.listed(row, where, checks.number))
    if len({len(row) for row in rows}) != 1 or not rows[0]:
        raise InputError(f"{place}: expected a matrix, as rows of equal length.")
    matrix = np.array(rows)
    matrix.flags.writeable = False
    return matrix


def _reach(links: np.ndarray) -> np.ndarray:
    """Whether a path leads from j to i, where links[i, j] is a step from j to i."""
    return np.linalg.matrix_power(links | np.eye(len(links), dtype=bool), len(links))
