"""The five tasks."""

import functools
import inspect
import json
import warnings
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from . import _native
from ._arrays import as_array, as_map
from ._keywords import CommandLine, as_flag, documented, in_keywords, options
from ._result import RestorationWarning, Result, shown_part

Task = TypeVar("Task", bound=Callable[..., Result])

COMMON = """\
uncertainty : bool, optional
    Also give each sample's standard error.
progress : callable, optional
    Called on this thread with the share of the work that is done, which rises to 1. An exception in it stops the work.

Returns
-------
Result
    With `image`, `sigma`, `uncertainty`, `psf` and `report`.

Raises
------
ValueError
    If a value is senseless, or the data do not suit the task.
TypeError
    If a keyword is unknown.

Warns
-----
RestorationWarning
    For each reason to doubt the result."""


def with_options(task: Task) -> Task:
    """Puts the program's options into the docstring, and into the signature that notebooks complete from."""
    command = task.__name__
    task.__doc__ = inspect.cleandoc(task.__doc__ or "").replace("{common}", f"{documented(command)}\n{COMMON}")
    *given, _ = inspect.signature(task).parameters.values()
    own = [name for name, option in options(command).items() if not option.is_prior and name != "matrix"]
    names = ["prior", *own, "uncertainty", "progress"]
    keywords = [inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None) for name in names]
    task.__signature__ = inspect.Signature(given + keywords, return_annotation=Result)  # type: ignore[attr-defined]
    task.__module__ = "ame"
    return task


def restore(command: str, data: ArrayLike, keywords: dict[str, Any]) -> Result:
    uncertainty = as_flag("uncertainty", keywords.pop("uncertainty", None))
    progress = keywords.pop("progress", None)
    if progress is not None and not callable(progress):
        raise ValueError(f"progress must be a function, not {progress!r}")
    line = CommandLine(command)
    matrix = as_map(keywords.get("matrix"))
    if matrix is not None:
        keywords["matrix"] = "<matrix>"
    for name, value in keywords.items():
        line.add(name, value)
    data = np.asanyarray(data)
    reword = functools.partial(in_keywords, command)
    words = [command, *line.words]
    done = _native.restore(words, as_array("data", data), line.arrays, matrix, uncertainty, progress, reword)

    report = json.loads(done["report"])
    for entry in report["warnings"]:
        warning = RestorationWarning(reword(entry["message"]))
        warning.code = entry["code"]
        warnings.warn(warning, stacklevel=3)
    return Result(
        image=done["image"],
        sigma=report["sigma"],
        uncertainty=done["uncertainty"],
        psf=done["psf"],
        report=report,
        _axes=done["axes"] or "",
        _summary=reword(done["summary"]),
        _before=shown_part(np.asarray(data), report["input"]["axes"]).copy(),
    )


@with_options
def denoise(data: ArrayLike, **options: Any) -> Result:
    """Remove noise from a signal, picture or stack.

    Parameters
    ----------
    data : array_like
        Real samples of any type. NaN and masked ones are unmeasured.
    {common}

    Examples
    --------
    >>> ame.denoise(photograph, prior="patch").image  # doctest: +SKIP
    """
    return restore("denoise", data, options)


@with_options
def deconv(data: ArrayLike, **options: Any) -> Result:
    """Remove blur and noise. Give one of `psf`, `psf_sigma`, `psf_disk` and `psf_motion`.

    Parameters
    ----------
    data : array_like
        Real samples of any type. NaN and masked ones are unmeasured.
    {common}

    Examples
    --------
    >>> ame.deconv(picture, psf_sigma=1.33, prior="l1").image  # doctest: +SKIP
    """
    return restore("deconv", data, options)


@with_options
def fourier(data: ArrayLike, **options: Any) -> Result:
    """Reconstruct an image from samples of its unitary Fourier transform (MRI, SAR).

    Parameters
    ----------
    data : array_like
        Complex samples, with an axis of coils if there are several.
    {common}

    Examples
    --------
    >>> abs(ame.fourier(kspace, mask=measured, prior="l1").image)  # doctest: +SKIP
    """
    return restore("fourier", data, options)


@with_options
def tomo(data: ArrayLike, **options: Any) -> Result:
    """Reconstruct slices from a sinogram or scan.

    Parameters
    ----------
    data : array_like
        A row for each angle, or angles, slices and detector columns.
    {common}

    Examples
    --------
    >>> ame.tomo(sinogram, angles=degrees, prior="l1").image  # doctest: +SKIP
    """
    return restore("tomo", data, options)


@with_options
def solve(data: ArrayLike, matrix: Any, **options: Any) -> Result:
    """Solve any linear problem.

    Parameters
    ----------
    data : array_like
        One real number for each row of the matrix.
    matrix : array_like, sparse matrix or operator
        A real matrix, or anything with ``matvec``, ``rmatvec`` and ``shape``. An operator is called on this thread.
    {common}

    Examples
    --------
    >>> ame.solve(data, matrix, shape=(64, 64), prior="l1").image  # doctest: +SKIP
    """
    return restore("solve", data, {"matrix": matrix, **options})
