"""Arrays, sparse matrices and operators, in the forms that the extension takes."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

Product = Callable[[NDArray[np.float32]], NDArray[np.float32]]
Array = tuple[NDArray[Any], tuple[int, ...], str]
Sparse = tuple[tuple[int, int], NDArray[np.uint32], NDArray[np.uint32], NDArray[np.float32]]
Operator = tuple[tuple[int, int], Product, Product]


def as_array(name: str, value: object) -> Array:
    """Its real numbers in order, its shape, and its own type, whose limits and rounding count as a file's do."""
    array = np.asarray(value)
    if array.dtype.kind not in "buifc":
        raise ValueError(f"{name} must be an array of real or complex numbers, not of {array.dtype}")
    if array.ndim == 0 or array.size == 0:
        raise ValueError(f"{name} has the shape {array.shape}, and must have at least one axis and one sample")
    parts = 2 if array.dtype.kind == "c" else 1
    width = min(array.dtype.itemsize // parts, 8)
    is_wide = width == 8 or (width == 4 and array.dtype.kind in "ui")
    number = np.dtype("f8" if is_wide else "f4")
    plain = np.dtype(f"c{2 * number.itemsize}") if parts == 2 else number
    if isinstance(value, np.ma.MaskedArray):
        # NaN is what the program takes for unmeasured.
        numbers = np.where(np.ma.getmaskarray(value), np.nan, array).astype(plain)
    else:
        numbers = np.require(array, plain, ["C", "A"])
    return numbers.reshape(-1).view(number), array.shape, f"={array.dtype.kind}{parts * width}"


def as_map(matrix: Any) -> Sparse | Operator | None:
    """`None` if it is neither a sparse matrix nor an operator."""
    is_sparse = hasattr(matrix, "tocoo")
    if not is_sparse and not hasattr(matrix, "matvec"):
        return None
    if not is_sparse and not (hasattr(matrix, "rmatvec") and hasattr(matrix, "shape")):
        raise ValueError("an operator needs matvec, rmatvec and shape")
    shape = tuple(int(side) for side in matrix.shape)
    if len(shape) != 2 or min(shape) < 1:
        raise ValueError(f"a matrix has rows and columns; this has the shape {shape}")
    dtype = np.dtype(getattr(matrix, "dtype", None))
    if dtype.kind == "c":
        raise ValueError("the matrix is complex; give real and imaginary parts as separate rows and columns")
    rows, columns = shape
    if is_sparse:
        entries = matrix.tocoo()
        return (rows, columns), entries.row.astype("u4"), entries.col.astype("u4"), entries.data.astype("f4")
    given = np.dtype("f4" if dtype == np.float32 else "f8")
    return (rows, columns), checked(matrix, "matvec", given, rows), checked(matrix, "rmatvec", given, columns)


def checked(operator: Any, method: str, given: np.dtype[Any], length: int) -> Product:
    def multiply(vector: NDArray[np.float32]) -> NDArray[np.float32]:
        product = np.asarray(getattr(operator, method)(vector.astype(given, copy=False)))
        if product.size != length or product.dtype.kind not in "buif":
            raise ValueError(f"{method} must give {length} real numbers, and gave {product.size} of {product.dtype}")
        numbers: NDArray[np.float32] = np.require(product, np.float32, ["C", "A"]).reshape(-1)
        if not np.isfinite(numbers).all():
            raise ValueError(f"{method} gave numbers that are not finite in single precision")
        return numbers

    return multiply
