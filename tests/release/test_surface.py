"""Nothing that a release offered may go by accident. Additions are free."""

import json
from pathlib import Path

import pytest

from tests.release import surface


@pytest.fixture(params=sorted(Path(__file__).parent.glob("*.json")), ids=lambda path: path.stem)
def release(request):
    return json.loads(request.param.read_text("utf-8"))


def by_position(words):
    return [word.partition("=")[0] for word in words[: [*words, "*"].index("*")]]


def takes_the_same_calls(old, new):
    """Each argument keeps its name, its position and its default, and each new one has a default."""
    new_names = {word.partition("=")[0] for word in new}
    kept = all(word in new or word in new_names for word in old if word != "*")
    optional = all("=" in word or word in old for word in new if word != "*")
    return kept and optional and by_position(new)[: len(by_position(old))] == by_position(old)


def test_a_signature_may_grow_and_may_not_change():
    old = ["a", "b=1", "*", "c=2"]
    for new in (old, ["a=0", "b=1", "c=2"], ["a", "b=1", "d=3", "*", "e=4", "c=2"]):
        assert takes_the_same_calls(old, new)
    for new in (
        old[:2],
        [*old, "d"],
        ["a", "b=2", "*", "c=2"],
        ["a", "*", "b=1", "c=2"],
        ["a", "c=2", "b=1"],
    ):
        assert not takes_the_same_calls(old, new)


def test_names_and_fields_stay(release):
    assert not set(release["names"]) - set(surface.names())


def test_signatures_take_the_same_calls(release):
    now = surface.signatures()
    old = release["signatures"]
    assert not {name: now[name] for name in old if not takes_the_same_calls(old[name], now[name])}


def test_commands_take_the_same_flags(release):
    now = surface.flags()
    for command, uses in release["flags"].items():
        relaxed = {f"{use} is required" for use in now[command]}
        assert not set(uses) - set(now[command]) - relaxed, command
        assert not {use for use in now[command] if use.endswith("is required")} - set(uses), command


@pytest.mark.parametrize("call", surface.CALLS)
def test_files_keys_and_columns_stay(release, call, tmp_path, monkeypatch):
    if call not in release["outputs"]:
        pytest.skip("this release had no such command")
    monkeypatch.chdir(tmp_path)
    now = surface.outputs(call)
    for source, keys in release["outputs"][call].items():
        assert source in now
        assert not set(keys) - set(now[source]), source
