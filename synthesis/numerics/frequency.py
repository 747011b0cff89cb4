"""The frequency response of a stable loop, on a grid that is fine wherever the response turns."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from flockstep.fleet.system import Array
from flockstep.synthesis.numerics.spectrum import Complex
from flockstep.synthesis.numerics.transfer import Delays, transfer

_PER_DECADE, _REFINEMENTS, _MOST_POINTS = 12, 5, 4000
_SMOOTH = 0.2
"""The share by which the response may change between two frequencies."""
_FAINT, _HALVINGS = 1e-3, 8
_AROUND_A_POLE = np.array([0.3, 0.7, 1.5, 3, 7, 15, 40, 100])
_NUMBERS_AT_ONCE = 2**21


class Response:
    """M(ω) = C (e^jω I − A)⁻¹ B, as `values` at the frequencies `omega`, in radians per tick.

    They run from 0 to π, or from −π where A is complex.
    """

    def __init__(self, A: Array | Complex, B: Array, C: Array, poles: Complex | None = None) -> None:
        """`poles` are A's eigenvalues, where they are known. Those at 0 may be left out."""
        self.is_real = not np.iscomplexobj(A)
        self._transfer = transfer(A, B, C, poles)
        self.poles, self.has_delay_lines = self._transfer.poles, isinstance(self._transfer, Delays)
        self.omega = self._grid()
        self.values = self.at(self.omega)
        for _ in range(_REFINEMENTS):
            size, step = (abs(part).max(axis=(1, 2)) for part in (self.values, np.diff(self.values, axis=0)))
            coarse = step > _SMOOTH * np.maximum(np.minimum(size[1:], size[:-1]), _FAINT)
            if not coarse.any() or len(size) > _MOST_POINTS:
                break
            self.add((self.omega[1:] + self.omega[:-1])[coarse] / 2)

    def at(self, omega: Array) -> Complex:
        parts = np.array_split(omega, 1 + len(omega) * self._transfer.width // _NUMBERS_AT_ONCE)
        return np.concatenate([self._transfer.at(np.exp(1j * some)) for some in parts])

    def add(self, omega: Array) -> None:
        self.omega, order = np.unique(np.concatenate([self.omega, omega]), return_index=True)
        self.values = np.concatenate([self.values, self.at(omega)])[order]
        vars(self).pop("loci", None)

    @cached_property
    def loci(self) -> Complex:
        """The eigenvalues of M at each frequency, in no order."""
        return _eigenvalues(self.values)

    def follow_loci(self) -> None:
        """Refine the grid until no locus leaps, also near −1, where a loop of high gain crowds them."""
        lowest = float(self.omega[self.omega > 0][0])
        lower = np.geomspace(_FAINT * lowest, lowest, 3 * _PER_DECADE)
        self.add(lower if self.is_real else np.concatenate([lower, -lower]))
        for _ in range(_REFINEMENTS):
            left = self.loci[:-1]
            room = np.maximum(np.minimum(abs(left), abs(left + 1)), _FAINT)
            coarse = (abs(_nearest(self.loci[1:], left) - left) > _SMOOTH * room).any(axis=1)
            if not coarse.any() or len(left) > _MOST_POINTS:
                break
            self.add((self.omega[1:] + self.omega[:-1])[coarse] / 2)

    def crossings(self, level: Callable[[Complex], Array]) -> tuple[Array, Complex]:
        """The frequencies at which `level` of an eigenvalue of M changes its sign, and that eigenvalue."""

        def ranked(loci: Complex) -> Complex:
            # The k-th lowest level is continuous in ω, so loci that run close need not be told apart.
            # An eigenvalue that is only round-off is put out of the way, or its sign would flicker.
            steady = np.where(abs(loci) < _FAINT / 10, 1e100 * (1 + 1j), loci)
            return np.take_along_axis(steady, level(steady).argsort(axis=1), axis=1)

        loci = ranked(self.loci)
        rows, ranks = np.nonzero(np.diff(level(loci) > 0, axis=0))
        ends, each = [rows, rows + 1], np.arange(len(rows))
        omega, values = self.omega[ends], loci[ends, ranks]
        for _ in range(_HALVINGS if len(rows) else 0):
            middle = omega.mean(axis=0)
            found = ranked(_eigenvalues(self.at(middle)))[each, ranks]
            side = ((level(found) > 0) != (level(values[0]) > 0)).astype(int)
            omega[side, each], values[side, each] = middle, found
        # What is still far apart is an eigenvalue that was put out of the way.
        joined = abs(values[1] - values[0]) < _SMOOTH * abs(values).min(axis=0)
        omega, values = omega[:, joined], values[:, joined]
        share = level(values[0]) / (level(values[0]) - level(values[1]))
        return omega[0] + share * (omega[1] - omega[0]), values[0] + share * (values[1] - values[0])

    def _grid(self) -> Array:
        angles, widths = np.angle(self.poles), np.maximum(abs(1 - abs(self.poles)), 1e-13)
        lowest = 0.05 * max(min(float(abs(1 - self.poles).min()), 0.1), 1e-13)
        spread = np.geomspace(lowest, np.pi, int(_PER_DECADE * np.log10(np.pi / lowest)))
        # A dead time turns the response at an even rate.
        even = np.linspace(0, np.pi, 24 + 2 * len(angles))
        sharp = widths < 0.3 * np.minimum(abs(angles), 0.3)
        offsets = np.concatenate([-_AROUND_A_POLE, [0], _AROUND_A_POLE])
        near = (angles[sharp, None] + widths[sharp, None] * offsets).ravel()
        grid = np.concatenate([spread, -spread, even, -even, near])
        return np.unique(grid[(abs(grid) <= np.pi) & ((grid >= 0) | (not self.is_real))])


def _eigenvalues(stack: Complex) -> Complex:
    return stack[:, 0] if stack.shape[1] == 1 else np.asarray(np.linalg.eigvals(stack), complex)


def _nearest(among: Complex, to: Complex) -> Complex:
    """Row by row, the entry of `among` that is nearest to each of `to`."""
    return np.take_along_axis(among, abs(among[:, None, :] - to[:, :, None]).argmin(axis=2), axis=1)
