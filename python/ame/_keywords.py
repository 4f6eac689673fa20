"""Keywords as the program's long options. Their names, defaults and help all come from the program."""

import difflib
import functools
import json
import keyword
import os
import re
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from . import _native
from ._arrays import Array, as_array


@dataclass(frozen=True)
class Option:
    name: str
    help: str
    value: str | None
    choices: list[str]
    default: str | None
    delimiter: str
    is_path: bool
    is_prior: bool

    @property
    def keyword(self) -> str:
        name = self.name.replace("-", "_")
        return name + "_" if keyword.iskeyword(name) else name

    @property
    def takes_array(self) -> bool:
        return self.is_path and self.name != "plot"


@functools.cache
def options(command: str) -> dict[str, Option]:
    described = (Option(**fields) for fields in json.loads(_native.long_options(command)))
    return {option.keyword: option for option in described}


def priors(command: str) -> list[str]:
    return [option.name for option in options(command).values() if option.is_prior]


@dataclass
class CommandLine:
    command: str
    words: list[str] = field(default_factory=list)
    # Each stands for the file of its name.
    arrays: dict[str, Array] = field(default_factory=dict)

    def add(self, name: str, value: Any) -> None:
        known = options(self.command)
        if name != "prior" and name not in known:
            near = difflib.get_close_matches(name, [*known, "prior", "uncertainty", "progress"], 1)
            hint = f"; did you mean {near[0]!r}?" if near else ""
            raise TypeError(f"{self.command}() got an unexpected keyword argument {name!r}{hint}")
        if value is None:
            return
        if name == "prior":
            if not isinstance(value, str) or value not in priors(self.command):
                raise ValueError(f"prior must be one of {', '.join(map(repr, priors(self.command)))}, not {value!r}")
            self.words.append(f"--{value}")
        elif known[name].value is not None:
            self.words.append(f"--{known[name].name}={self.text(known[name], value)}")
        elif as_flag(name, value):
            self.words.append(f"--{known[name].name}")

    def text(self, option: Option, value: Any) -> str:
        if isinstance(value, str | os.PathLike):
            return os.fsdecode(value)
        if option.takes_array:
            name = f"<{option.keyword}>"
            self.arrays[name] = as_array(option.keyword, value)
            return name
        numbers = np.atleast_1d(value)
        if option.is_path or numbers.dtype.kind not in "uif" or numbers.ndim > 1:
            raise ValueError(f"{option.keyword} cannot be {value!r}")
        return option.delimiter.join(map(str, numbers))


def as_flag(name: str, value: object) -> bool:
    if not isinstance(value, int | np.bool_ | None) or value not in (None, False, True):
        raise ValueError(f"{name} must be True or False, not {value!r}")
    return bool(value)


def in_keywords(command: str, text: str) -> str:
    """The program's words, with each flag as a caller would write it."""
    known = {option.name: option for option in options(command).values()}

    def reword(match: re.Match[str]) -> str:
        name, word = match["name"], match["word"] or ""
        option = known.get(name)
        if option is None:
            return name.replace("-", "_") + word
        if option.is_prior:
            return f'prior="{name}"{word}'
        if word[1:] in (*option.choices, "auto", "optics", "stars", "edges") and option.value:
            return f'{option.keyword}="{word[1:]}"'
        return option.keyword + word

    return re.sub(r"(?<![\w-])--(?P<name>[a-z][a-z0-9-]*)(?: <[^>]*>)?(?P<word> [a-z]+\b)?", reword, text)


def documented(command: str) -> str:
    """The options as the parameters of a docstring."""
    known = options(command).values()
    lines = [f"prior : {{{', '.join(map(repr, priors(command)))}}}, optional"]
    lines += [f"    {option.name!r}: {in_keywords(command, option.help)}." for option in known if option.is_prior]
    for option in known:
        if option.is_prior or option.name == "matrix":
            continue
        if option.value is None:
            kind = "bool"
        elif option.choices:
            kind = f"{{{', '.join(map(repr, option.choices))}}}"
        else:
            kind = f"array_like or {option.value}" if option.takes_array else option.value
        default = "optional" if option.default is None else f"default {option.default}"
        lines += [f"{option.keyword} : {kind}, {default}", f"    {in_keywords(command, option.help)}."]
    return "\n".join(lines)
