"""Restores images with no knob to tune: the noise level and the regularisation weight come from the data.

>>> import ame
>>> result = ame.deconv(picture, psf_sigma=1.33, prior="l1")  # doctest: +SKIP
>>> result.image, result.sigma  # doctest: +SKIP

Keywords are the long options of the ``ame`` program, and results are the program's.
"""

from ._native import VERSION as __version__

__all__ = ["RestorationWarning", "Result", "__version__", "deconv", "denoise", "fourier", "solve", "tomo"]


# The program starts through this module too, and would spend most of a small job in importing NumPy.
def __getattr__(name: str) -> object:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from . import _result, _tasks

    return getattr(_result if name[0].isupper() else _tasks, name)


def __dir__() -> list[str]:
    return __all__
