"""What reading shows on the screen, and what it only records."""

import logging

from nowbench._support.notes import collect, record


def test_a_recorded_note_is_kept_but_not_shown(caplog):
    with caplog.at_level(logging.INFO, "nowbench"), collect() as notes:
        record("One row was left out.", "left out")
    assert notes == [{"kind": "left out", "text": "One row was left out."}]
    assert caplog.messages == []
