"""Exactly one period of a crystal's values, on a grid that runs along its lattice vectors."""

from dataclasses import dataclass

import numpy as np

from resonator.messages.errors import InputError
from resonator.tables.digits import SHORT
from resonator.tables.noise import ORDER
from resonator.tolerances import CERTAIN, MINOR, ROUGH, SIGNIFICANT, SLIGHT


@dataclass(eq=False)
class Block:
    """All the values of a table, at origin + index @ steps in bohr. Its methods change it in place."""

    values: np.ndarray
    origin: np.ndarray
    steps: np.ndarray
    positions: np.ndarray  # of the atoms, as rows
    rounding: float  # the typical error of a value from its last digit
    bias: np.ndarray | None = None
    is_interpolated: bool = False

    @property
    def atom_indices(self) -> np.ndarray:
        """The atoms' positions in steps."""
        return (self.positions - self.origin) @ np.linalg.inv(self.steps)

    def thickness(self, axis: int) -> float:
        """The distance between the planes across an axis."""
        return 1 / float(np.linalg.norm(np.linalg.inv(self.steps)[:, axis]))

    def leans(self, axis: int, along: int, slip: float) -> bool:
        """Whether such a `shear` is more than the last digit of the steps."""
        lengths = np.linalg.norm(self.steps, axis=1)
        return bool(abs(slip) * lengths[along] >= SHORT * lengths[axis])

    def add_bias(self, bias: np.ndarray) -> None:
        """Count an error, unless it is no more than the rounding of the arithmetic."""
        if np.abs(bias).max() > SHORT**2 * np.ptp(self.values):
            self.bias = bias + (np.zeros(self.values.shape) if self.bias is None else self.bias)

    def take(self, axis: int, planes: np.ndarray) -> None:
        """Keep a run of planes, which may go on round a periodic axis."""
        self.values = self.values.take(planes, axis, mode="wrap")
        self.bias = None if self.bias is None else self.bias.take(planes, axis, mode="wrap")
        self.origin = self.origin + planes[0] * self.steps[axis]

    def flip(self, axis: int) -> None:
        """Reverse an axis."""
        self.take(axis, np.arange(self.values.shape[axis])[::-1])
        self.steps[axis] *= -1

    def shear(self, axis: int, along: int, slip: float) -> None:
        """Add `slip` steps of a periodic axis to the step of another, by a Fourier shift of each plane.

        That is exact for a sum of plane waves. The error is what the shortest wave would make as an alias.
        """
        offsets = np.arange(self.values.shape[axis]) - self.values.shape[axis] // 2
        self.origin = self.origin + offsets[0] * slip * self.steps[along]
        self.steps[axis] += slip * self.steps[along]
        if not self.leans(axis, along, slip):
            return
        n = self.values.shape[along]
        turns = np.fft.rfftfreq(n, 1.0)
        shifts = slip * offsets[:, None]

        def filtered(array: np.ndarray, factors: np.ndarray) -> np.ndarray:
            waves = np.fft.rfft(np.moveaxis(array, (axis, along), (-2, -1)))
            waves *= factors * np.exp(2j * np.pi * shifts * turns)
            return np.moveaxis(np.fft.irfft(waves, n), (-2, -1), (axis, along))

        aliased = filtered(self.values, (turns == turns[-1]) * (1 - np.exp(-2j * np.pi * shifts)))
        self.values = filtered(self.values, np.ones(1))
        self.bias = None if self.bias is None else filtered(self.bias, np.ones(1))
        self.add_bias(aliased)

    def one_period(self, axis: int, period: float, name: str) -> None:
        """Keep the first period, of so many steps, along an axis. How the others differ is an error."""
        if period < 0:
            self.flip(axis)
        period = abs(period)
        n = self.values.shape[axis]
        step = np.linalg.norm(self.steps[axis])
        if period > n + MINOR:
            raise InputError(
                f"the data do not cover a cell: {name} needs {period * step:.6g} bohr, and their {n} points "
                f"along it cover {n * step:.6g}"
            )
        if period < 2:
            raise InputError(f"{name} spans under two of the data's steps of {step:.6g} bohr; check its unit")
        lines = np.moveaxis(self.values, axis, 0)
        is_whole = abs(period - round(period)) <= SHORT * period
        count = round(period) if is_whole else int(np.ceil(period))
        own = round(period)  # points of the first period
        others = np.arange(own, n) % (count if is_whole else period)
        values = lines[:own]
        errors = slack = np.zeros(1)
        if is_whole:
            expected = values[others]
        else:
            from resonator.tables.resample import interpolated

            laps, index = np.divmod(np.arange(-ORDER, own + ORDER), own)
            points = np.concatenate([np.arange(count) * period / count, others, np.floor(others) + 0.5])
            rows = values[index].reshape(len(index), -1)
            both = interpolated(index + laps * period, rows, points, float(np.ptp(lines)))
            (values, expected, _), (errors, _, slack) = (
                np.split(part.reshape(-1, *lines.shape[1:]), [count, count + len(others)]) for part in both
            )
            self.is_interpolated = True
        misses = expected - lines[own:]
        seam = np.abs(lines[own - 1] - lines[0]).max() - SIGNIFICANT * np.abs(np.diff(lines, axis=0)).max()
        miss = (np.abs(misses) - SIGNIFICANT * np.abs(slack)).max(initial=seam)
        self.require_period(miss, np.ptp(lines, axis=0).max(), name)
        worst = np.zeros(values.shape)
        for place, plane in zip(np.rint(others * count / period).astype(int) % count, misses, strict=True):
            worst[place] = np.where(np.abs(plane) > np.abs(worst[place]), plane, worst[place])
        self.take(axis, np.rint(np.arange(count) * period / count).astype(int))
        self.values = np.moveaxis(values, 0, axis)
        self.steps[axis] *= period / count
        self.add_bias(np.moveaxis(worst + errors, 0, axis))

    def require_period(self, miss: float, modulation: float, name: str) -> None:
        """Refuse values that differ between periods by more than a little of what they do within one."""
        span = np.ptp(self.values)
        if miss > SLIGHT * modulation + ROUGH * span + 2 * CERTAIN * self.rounding:
            raise InputError(
                f"the data do not have the period of {name}: a period apart, they differ by "
                f"{miss / span:.1%} of their range or more"
            )
