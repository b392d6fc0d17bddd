"""Imports run one way: between the parts of the package, and within its larger folders."""

import ast
import importlib.util
from pathlib import Path

import pytest

import cogstats

ROOT = Path(cogstats.__file__).parent
# For each folder, its parts from the bottom up. A part imports only from earlier rows.
LAYERS = {
    "cogstats": [
        "_arrays _warnings",
        "_conversion _engine _algorithms",
        "_records _strips",
        "_batches",
        "published _laws",
        "_fit",
        "_scipy",
        "_distributions",
        "tracking pixels __init__",
        "plotting",
    ],
    "cogstats._fit": [
        "parameters data",
        "arguments likelihood",
        "kinds",
        "starts descent",
        "search",
        "inference method_of_moments",
        "solution",
        "result",
    ],
    "cogstats._laws": ["tails cells", "family curve", "gaussian any_noise", "thresholded"],
    "cogstats.tracking": ["_hits", "_sensors", "_ideal _tracks _response", "__init__"],
    "cogstats.tracking._sensors": [
        "model",
        "locating",
        "learning",
        "runs",
        "response",
        "storage",
        "sensor",
    ],
}


def imports():
    """Yield each module of the package with each name that it imports, both in full."""
    for path in ROOT.rglob("*.py"):
        module = ".".join(path.relative_to(ROOT.parent).with_suffix("").parts)
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom):
                source = "." * node.level + (node.module or "")
                source = importlib.util.resolve_name(source, module.rpartition(".")[0])
                yield from ((module, f"{source}.{alias.name}") for alias in node.names)
            elif isinstance(node, ast.Import):
                yield from ((module, alias.name) for alias in node.names)


@pytest.mark.parametrize("folder", LAYERS)
def test_imports_run_down_the_layers(folder):
    row = {part: i for i, parts in enumerate(LAYERS[folder]) for part in parts.split()}
    pairs = {
        tuple(name.removeprefix(f"{folder}.").split(".")[0] for name in pair)
        for pair in imports()
        if all(name.startswith(f"{folder}.") for name in pair)
    }
    crossing = {(user, used) for user, used in pairs if user != used}
    assert crossing
    assert not [(user, used) for user, used in crossing if row[user] <= row[used]]
