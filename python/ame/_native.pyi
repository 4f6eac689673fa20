from collections.abc import Callable
from typing import Any

from ._arrays import Array, Operator, Sparse

VERSION: str

def run_program(arguments: list[str]) -> int: ...
def long_options(command: str) -> str: ...
def restore(
    words: list[str],
    data: Array,
    arrays: dict[str, Array],
    matrix: Sparse | Operator | None,
    uncertainty: bool,
    progress: Callable[[float], object] | None,
    reword: Callable[[str], str],
) -> dict[str, Any]: ...
def before_and_after(before: Array, after: Array, is_same_scale: bool) -> str: ...
