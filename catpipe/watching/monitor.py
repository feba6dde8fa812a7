"""A watch for a program that has its readings as tables or arrays."""

import datetime
from typing import Any

import pandas as pd
from threadpoolctl import ThreadpoolController

from catpipe.io.table_reader.records import Source, as_sheet, open_source
from catpipe.watching.options import options_of
from catpipe.watching.stretch import Message
from catpipe.watching.watch import State, Watch

_AT_A_TIME = 8192  # rows, so that the memory does not grow with what is given at once
# These say how text is laid out. They are used up when the readings are opened.
_OF_TEXT = {"separator": ",", "skip": None, "encoding": None}


class Monitor:
    """Raises alarms in readings as they are given, with at most about one false one in `false_alarm_every`.

    The other keywords are those of `recover` for readings.
    """

    def __init__(self, false_alarm_every: float | str | datetime.timedelta, **options: Any) -> None:
        given = options_of(false_alarm_every, options)
        self._layout, self._names, self._threads = given.settings, list[str](), ThreadpoolController()
        as_text = given._replace(settings=given.settings.model_copy(update=_OF_TEXT))
        self._watch = Watch("the readings", as_text, State())

    def update(self, readings: Source) -> list[Message]:
        """Take the next readings, in any form that `recover` takes. Returns what `catpipe watch` would print."""
        sheet, said = as_sheet(open_source(readings, self._layout), self._layout), []
        frame = pd.DataFrame(dict(enumerate(sheet.columns)))
        numbered = sheet.names == [str(number + 1) for number in range(len(sheet.names))]
        with self._threads.limit(limits=1, user_api="blas"):
            if sheet.names != self._names and not numbered and len(frame):
                self._names = sheet.names
                said += self._watch.feed(self._lines(pd.DataFrame([sheet.names])))
            for first in range(0, len(frame), _AT_A_TIME):
                said += self._watch.feed(self._lines(frame[first : first + _AT_A_TIME]))
        return said

    def finish(self) -> list[Message]:
        """Say that no more readings will come. Open alarms are settled with those that there are."""
        with self._threads.limit(limits=1, user_api="blas"):
            return self._watch.finish()

    def _lines(self, frame: pd.DataFrame) -> list[str]:
        """Rows as a logger would write them, so that one reader serves files and tables. No digit is lost."""
        text = frame.to_csv(header=False, index=False, lineterminator="\0", decimal=self._layout.decimal or ".")
        return text.replace("\n", " ").replace("\r", " ").split("\0")[:-1]
