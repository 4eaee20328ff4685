import copy
import json
import pickle

import pytest

from harness import HarnessWarning, InputError
from harness._keys import Key, command_line, public, together
from harness._notes import Note, Severity, warn
from harness.plugin import speaking_arguments

NOTE = Note(
    "example",
    "The header 'domain.x=1' is new. Set ",
    Key("domain.decimal", "comma"),
    " or ",
    Key("groups"),
    ".",
    severity=Severity.VOID,
)


def test_each_interface_spells_the_keys_and_leaves_the_users_text():
    assert NOTE == "The header 'domain.x=1' is new. Set decimal=\"comma\" or groups=."
    with command_line():
        assert (
            NOTE.after()
            == NOTE.typed
            == "The header 'domain.x=1' is new. Set domain.decimal=comma or groups=."
        )


@pytest.mark.parametrize(
    "again",
    [
        copy.deepcopy,
        lambda note: pickle.loads(pickle.dumps(note)),  # noqa: S301
        lambda note: Note.restored(note.typed, json.loads(json.dumps(note.facts()))),
    ],
)
def test_a_note_comes_back_whole(again):
    back = again(NOTE)
    assert (back, back.kind, back.severity, back.keys) == (NOTE, "example", Severity.VOID, NOTE.keys)


def test_a_function_is_never_advised_an_argument_that_it_lacks():
    keys = Key("domain.label", "y"), Key("domain.logits", True)

    @public
    def reads(label=None, logits=False):
        return together(*keys)

    @public
    def tells(rows=None):
        return reads(), str(Key("missing_outcome", "skip"))

    assert reads() == 'label="y", logits=True'
    assert tells() == (
        'harness.read_trace(..., label="y", logits=True)',
        'harness.certify(..., missing_outcome="skip")',
    )


def test_only_warnings_warn_and_they_point_at_the_caller(kinds):
    with pytest.warns(HarnessWarning) as caught:
        warn([Note("quiet", "Ten rows."), NOTE])
    assert kinds(caught) == ["example"] and caught[0].filename == __file__


def test_a_plugins_plain_refusal_is_still_respelt_for_python():
    @speaking_arguments()
    def read():
        raise InputError("'domain.x' is new. Set domain.decimal=comma domain.header=false, or sampled=rows.")

    with pytest.raises(InputError) as in_python:
        read()
    with command_line(), pytest.raises(InputError) as typed:
        read()
    assert (
        str(in_python.value) == """'domain.x' is new. Set decimal="comma" header=False, or sampled="rows"."""
    )
    assert str(typed.value).endswith("Set domain.decimal=comma domain.header=false, or sampled=rows.")
