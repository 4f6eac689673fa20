"""The stubs, the docstrings and the manual say what the package does."""

import ast
import inspect
import re
from pathlib import Path

import ame
import pytest
from ame._keywords import options, priors

TOP = Path(__file__).parents[2]
TASKS = {"denoise": "_Common", "deconv": "_Deconv", "fourier": "_Fourier", "tomo": "_Tomo", "solve": "_Solve"}


@pytest.mark.parametrize("task", TASKS)
def test_the_stub_and_the_docstring_have_every_option_and_choice(task):
    stub = ast.parse(Path(ame.__file__).with_suffix(".pyi").read_text())
    classes = [node for node in stub.body if isinstance(node, ast.ClassDef) and node.name in ("_Common", TASKS[task])]
    typed = {field.target.id: ast.unparse(field.annotation) for node in classes for field in node.body}
    assert typed.keys() == options(task).keys() - {"matrix"} | {"prior", "uncertainty", "progress"}
    choices = {name: option.choices for name, option in options(task).items() if option.value and option.choices}
    for name, words in {**choices, "prior": priors(task)}.items():
        assert set(re.findall("'(.*?)'", typed[name])) == set(words)

    function = getattr(ame, task)
    for name in inspect.signature(function).parameters:
        assert f"\n{name} : " in function.__doc__
    assert not re.search("--[a-z]", function.__doc__)
    assert Path(ame.__file__).with_name("py.typed").exists()


def test_the_manuals_examples_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    examples = re.findall("```python\n(.*?)```", (TOP / "docs/python.md").read_text(), re.DOTALL)
    assert len(examples) > 3
    names = {}
    for example in examples:
        exec(example, names)  # noqa: S102 (they are the project's own)
