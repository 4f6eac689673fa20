"""What a restoration returns, and how a notebook shows it."""

import html
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import _native
from ._arrays import as_array
from ._keywords import in_keywords

# The side of the part that is shown: enough to judge by, little enough to keep a notebook small.
SHOWN_SIDE = 512


class RestorationWarning(UserWarning):
    """A reason to doubt a result, or a guess that was made on the way to it.

    Attributes
    ----------
    code : str
        A stable name to match on, such as ``"not_converged"``, as in the report's ``warnings``.
    """

    __module__ = "ame"
    code: str


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """A restored image, and what was found from the data.

    Attributes
    ----------
    image : numpy.ndarray
        The result, in the input's units: floating point, or complex from `fourier`.
    sigma : float
        The noise level.
    uncertainty : numpy.ndarray or None
        Each sample's standard error, if ``uncertainty=True`` asked for it.
    psf : numpy.ndarray or None
        The PSF that `deconv` used, fit for its keyword ``psf``.
    report : dict
        The program's JSON report.
    """

    __module__ = "ame"
    image: NDArray[Any]
    sigma: float
    uncertainty: NDArray[np.float32] | None
    psf: NDArray[np.float32] | None
    report: dict[str, Any]
    _axes: str
    _summary: str
    _before: NDArray[Any]

    def __repr__(self) -> str:
        return f"<ame.Result {self.image.shape} {self.image.dtype}: {self._summary}>"

    def _repr_html_(self) -> str:
        command = self.report["command"]
        before, after = self._before, shown_part(self.image, self._axes)
        if command == "fourier":
            # Fourier samples span many decades.
            before = np.log1p(np.abs(before) / (self.sigma or 1))
        pictures = _native.before_and_after(
            as_array("before", before),
            as_array("after", np.abs(after) if np.iscomplexobj(after) else after),
            command in ("denoise", "deconv"),
        )
        lines = [in_keywords(command, self._summary)]
        lines += [f"Warning: {in_keywords(command, warning['message'])}." for warning in self.report["warnings"]]
        return "<div>" + pictures + "".join(f"<p>{html.escape(line)}</p>" for line in lines) + "</div>"


def shown_part(array: NDArray[Any], axes: str) -> NDArray[Any]:
    """The middle of the middle slice, as planes of rows."""
    letters = axes if len(axes) == array.ndim else "?" * array.ndim
    spatial = [axis for axis, letter in enumerate(letters) if letter in "AYX"] or list(range(array.ndim))
    shown = spatial[-2:]
    colour = [axis for axis, letter in enumerate(letters) if letter == "C" and array.shape[axis] in (3, 4)]
    if np.iscomplexobj(array) or len(shown) < 2 or set(colour) & set(shown):
        colour = []

    def taken(axis: int) -> slice:
        middle = array.shape[axis] // 2
        if axis in colour:
            return slice(3)
        if axis not in shown:
            return slice(middle, middle + 1)
        start = max(middle - SHOWN_SIDE // 2, 0)
        return slice(start, start + SHOWN_SIDE) if len(shown) == 2 else slice(None)

    part = array[tuple(map(taken, range(array.ndim)))]
    part = np.moveaxis(part, colour + shown, range(-len(colour + shown), 0))
    return part.reshape(3 if colour else 1, -1, part.shape[-1])
