"""Whatever a message names must exist, in the library and in the command that prints it."""

import ast
import inspect
import re
from functools import reduce
from pathlib import Path

import pytest
import typer

import gsmix_jax as gx
from gsmix_jax.cli import app, choices, families, models
from gsmix_jax.cli.advice import FLAG, Wording

PACKAGE = Path(gx.__file__).parent
FLAGS = app.flags_by_command(typer.main.get_command(app.app))
VALUES = {
    "--method": choices.METHODS,
    "--model": models.MODELS,
    "--kernel": models.KERNELS,
    "--family": families.FAMILIES,
    "--margins": [*families.SCALES, "FILE"],
    "--dataset": choices.DATASETS,
}
# Advice with these words follows a mistake that no command can make.
PYTHON_ONLY = re.split(
    r"\s*\|\s*",
    """must be | takes the result | needs the result | give the result | takes a gx.Data
    | fitted to a gx.Data | needs a dependence model | takes fits by name | has no log_pdf
    | such as u= | use u= | AbstractLaw | is not a law | unset parameter | gx.NonStationary
    | cannot fit {}; use gx.Full() | use gx.profile | joint=True needs | kind='blocks'
    | of another fit | takes a probability | takes one in the data's | is a latent field
    | use margin.at(data)
    | scale= cannot | margin by itself | gx.boundary_test | give times= | gx.Quadrature()
    | sites as independent | origin= | zeros='ordinary' means | keep_default_na | site={}
    | models= | pairs= | latent= | gx.log_likelihood | no log-likelihood function""",
)
# Advice that a command's user can follow as it stands.
PLAIN = ("use at most", "a date column", "shape=constant, scale", "shape=0.")


def _strings(node):
    """Yield the text below a node, without docstrings, and with {} for what is filled in."""
    if isinstance(node, ast.JoinedStr):
        yield "".join(v.value if isinstance(v, ast.Constant) else "{}" for v in node.values)
    elif isinstance(node, ast.Constant) and isinstance(node.value, str):
        yield node.value
    elif not (isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)):
        for child in ast.iter_child_nodes(node):
            yield from _strings(child)


MESSAGES = [
    *(
        text
        for path in PACKAGE.rglob("*.py")
        for text in _strings(ast.parse(path.read_text("utf-8")))
    ),
    *(path.read_text("utf-8") for path in PACKAGE.rglob("*.j2") if path.name != "page.html.j2"),
]
SENTENCES = [text for text in MESSAGES if len(text.split()) > 3 and "<" not in text]


def named(pattern, texts=MESSAGES):
    found = {match for text in texts for match in re.findall(pattern, text)}
    assert found
    return found


def find(dotted):
    return reduce(lambda owner, name: getattr(owner, name, None), dotted.split("."), gx)


def arguments(function):
    try:
        return set(inspect.signature(function).parameters)
    except (TypeError, ValueError):
        return set()


def test_every_name_exists():
    assert [name for name in named(r"\bgx\.([\w.]*\w)") if find(name) is None] == []
    assert named(r"\bgsmix ([a-z]+)") <= FLAGS.keys()


def test_every_argument_exists():
    public = [getattr(m, name) for m in (gx, gx.margins, gx.kernels) for name in m.__all__]
    members = [v for c in public if inspect.isclass(c) for _, v in inspect.getmembers(c, callable)]
    known = set().union(*map(arguments, public + members), {"keep_default_na"})  # That is pandas'.
    without_flags = [re.sub(r'--[\w-]+ "?[\w.]+=|\w\.\w+=', "", text) for text in SENTENCES]
    assert named(r"(?<![\w.-])([a-z_]+)=", without_flags) - {"trend", "gmst"} - known == set()
    for argument, function in named(r"(?:raise (?=\w+ in)|by )(\w+)(?:=\{.*?\})? in gx\.(\w+)"):
        assert argument in arguments(find(function))


def test_every_flag_and_its_value_exist():
    for text in MESSAGES:
        for command, flag, value in FLAG.findall(text):
            assert "<" in text or not re.search(r"\{\w+\}", text), text  # An f is missing.
            owners = [command] if command else FLAGS
            assert any(flag in FLAGS[owner] for owner in owners) or "xla" in flag, text
            assert flag not in VALUES or value in ("", "needs", "takes", *VALUES[flag]), text


@pytest.mark.parametrize("command", FLAGS)
def test_a_command_says_which_other_has_a_flag_that_it_lacks(command):
    wording = Wording(command, FLAGS)
    for text in map(wording, SENTENCES):
        assert wording(text) == text
        for owner, flag, _ in FLAG.findall(text):
            assert flag in FLAGS[owner or command], text


@pytest.mark.parametrize(
    ("command", "origin", "given", "shown"),
    [
        ("fit", "fit", "(--family spliced)", "(--margins spliced)"),
        ("analyse", "fit", "(--vary shape=shrunk)", "(gsmix margins --vary shape=shrunk)"),
        ("risk", "fit", "(--margins spliced)", "(gsmix fit --margins spliced)"),
        ("risk", "fit", "(--margins FILE)", "(--margins FILE)"),
        ("risk", "posterior", "(--threshold)", "(gsmix posterior --threshold)"),
        ("risk", "posterior", "(gsmix posterior --draws)", "(gsmix posterior --draws)"),
        ("posterior", "fit", "(gsmix posterior --draws)", "(--draws)"),
        ("risk", "fit", "sites a--joint and --b", "sites a--joint and --b"),
    ],
)
def test_a_flag_keeps_its_meaning(command, origin, given, shown):
    assert Wording(command, FLAGS, origin)(given) == shown


def test_advice_in_python_has_its_flag_unless_no_command_can_give_it():
    in_python = [text for text in SENTENCES if re.search(r"\bgx\.|(?<![\w.-])[a-z_]+=", text)]
    bare = [text for text in in_python if not re.search(r"--[a-z{]|gsmix ", text)]
    excused = [*PYTHON_ONLY, *PLAIN]
    assert [text for text in bare if not any(words in text for words in excused)] == []
    assert [words for words in excused if not any(words in text for text in bare)] == []
