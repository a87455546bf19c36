import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rbmcli.errors import SpecError
from rbmcli.inputs.yaml_reader import read_yaml


@pytest.mark.parametrize(
    ("text", "value"),
    [("1e-2", 0.01), ("010", 10), ("5:20", "5:20"), ("no", "no"), ("1_000", 1000), ("'1'", "1"), ("~", None)],
)
def test_scalars_follow_yaml_1_2(text, value):
    assert repr(read_yaml(f"key:\xa0{text}", "spec")["key"]) == repr(value)


def test_a_merge_keeps_the_mapping_s_own_keys():
    assert read_yaml("a: &a {x: 1, y: 2}\nb: {<<: *a, y: 3}", "spec")["b"] == {"x": 1, "y": 3}


def chain(first, link, length):
    return "\n".join(
        [f"k0: &k0 {first}", *(f"k{i + 1}: &k{i + 1} {link.replace('@', f'*k{i}')}" for i in range(length))]
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a: 1\nb: 2\na: 3", "line 3: a: this key is repeated (first at spec, line 1)"),
        ("a:\n\tb: 1", "Replace the tab"),
        ("a: 1\nb: [1, 2\nc: 3\nd: 4", "line 2: this is not valid YAML"),
        ("a: 1\nb: \x1b[2J", "line 2: the character '\\x1b'"),
        ("a: 1\n---\nb: 2", "a second document"),
        ("a: !!python/name:len", "the tag"),
        ("a: &a [*a]", "no anchor"),
        ("[" * 100 + "]" * 100, "nest over 32 deep"),
        (chain("1", "[@]", 40), "nest over 32 deep"),
        (chain("1", "[@, @, @, @, @, @, @, @, @]", 12), "over 1,000,000 values"),
        (chain("x" * 100_000, "[@, @, @, @, @, @, @, @, @]", 4), "over 1,000,000 values"),
    ],
    ids=lambda value: value[:24],
)
def test_refusals(text, message):
    with pytest.raises(SpecError) as refusal:
        read_yaml(text, "spec")
    assert message in str(refusal.value)


PIECES = st.sampled_from([*"[]{}:,-?'\"|>#%!\n\n \t1a", ": ", "&a ", "*a", "<<", "---", "\\ud800", "\udc80"])


@settings(max_examples=500)
@given(st.lists(PIECES, max_size=20).map("".join) | st.text())
def test_any_text_gives_a_value_or_our_own_error(text):
    try:
        value = read_yaml(text, "spec")
    except SpecError as error:
        assert error.place.source == "spec"
    else:
        assert isinstance(value, dict | list | str | int | float | None)


def test_several_mappings_merge_and_the_earlier_wins():
    text = "a: &a {x: 1, y: 1}\nb: &b {y: 2, z: 2}\nc: {<<: [*a, *b], x: 3}"
    assert read_yaml(text, "spec")["c"] == {"x": 3, "y": 1, "z": 2}


def test_tabs_may_stand_on_blank_and_comment_lines():
    assert read_yaml("a:\n\t\n  b: 1\n \t# note\n  c:\t2\t# note\n\t", "spec") == {"a": {"b": 1, "c": 2}}


def test_too_many_values_are_refused_before_they_are_parsed():
    with pytest.raises(SpecError, match="over 1,000,000 values"):
        read_yaml("a: ]\nb: [" + "0," * 1_100_000 + "]", "spec")
