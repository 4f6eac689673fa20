from collections.abc import Callable, Sequence
from os import PathLike
from typing import Any, Literal, Protocol, TypeAlias, TypedDict

from numpy.typing import ArrayLike
from typing_extensions import Unpack

from ._result import RestorationWarning, Result

__all__ = ["RestorationWarning", "Result", "__version__", "deconv", "denoise", "fourier", "solve", "tomo"]
__version__: str

_Auto: TypeAlias = Literal["auto"]
_Path: TypeAlias = str | PathLike[str]
_ArrayOrFile: TypeAlias = ArrayLike | _Path

class _Operator(Protocol):
    @property
    def shape(self) -> tuple[int, ...]: ...
    def matvec(self, vector: Any, /) -> Any: ...
    def rmatvec(self, vector: Any, /) -> Any: ...

class _Sparse(Protocol):
    def tocoo(self) -> Any: ...

class _Common(TypedDict, total=False):
    prior: Literal["l2", "l1", "patch", "sources", "best"] | None
    l2: bool
    l1: bool
    patch: bool
    sources: bool
    best: bool
    strength: float | None
    sigma: float | None
    nonneg: bool
    joint: bool
    lambda_: float | None
    noise: Literal["auto", "gaussian", "poisson", "correlated", "speckle", "varying", "rician"] | None
    outliers: Literal["auto", "remove", "keep"] | None
    select: Literal["auto", "classic", "upre", "gcv"] | None
    order: float | _Auto | None
    levels: int | None
    z_weight: float | _Auto | None
    boundary: Literal["auto", "periodic", "reflect", "open"] | None
    axes: str | None
    lambda0: float | None
    tol: float | None
    max_iter: int | None
    probes: int | None
    seed: int | None
    max_memory: int | str | None
    threads: int | None
    plot: _Path | None
    uncertainty: bool
    progress: Callable[[float], object] | None

class _Deconv(_Common, total=False):
    psf: _ArrayOrFile | None
    psf_sigma: float | Sequence[float] | _Auto | None
    psf_disk: float | _Auto | None
    psf_motion: tuple[float, float] | None
    psf_recenter: bool
    psf_error: float | None
    psf_oversampling: float | None
    srgb: bool
    na: float | None
    wavelength: float | Sequence[float] | None
    immersion: float | None
    sample_index: float | None
    voxel: Sequence[float] | None
    pinhole: float | None

class _Fourier(_Common, total=False):
    mask: _ArrayOrFile | None
    traj: _ArrayOrFile | None
    size: int | Sequence[int] | None
    real: bool
    coil_maps: _ArrayOrFile | None
    dc: Literal["auto", "center", "corner"] | None

class _Tomo(_Common, total=False):
    angles: _ArrayOrFile | None
    angle_unit: Literal["auto", "deg", "rad"] | None
    center: float | _Auto | None
    size: int | None
    source_axis: float | None
    source_detector: float | None
    pitch: float | None
    flat: _ArrayOrFile | None
    dark: _ArrayOrFile | None
    transmission: bool
    rings: bool
    fbp: bool

class _Solve(_Common, total=False):
    shape: int | Sequence[int] | None

def denoise(data: ArrayLike, **options: Unpack[_Common]) -> Result: ...
def deconv(data: ArrayLike, **options: Unpack[_Deconv]) -> Result: ...
def fourier(data: ArrayLike, **options: Unpack[_Fourier]) -> Result: ...
def tomo(data: ArrayLike, **options: Unpack[_Tomo]) -> Result: ...
def solve(data: ArrayLike, matrix: _ArrayOrFile | _Sparse | _Operator, **options: Unpack[_Solve]) -> Result: ...
