"""Which detector a watch has."""

import numpy as np

from catpipe.watching.detector import Detector, Tuning
from catpipe.watching.leaks import LeakScan
from catpipe.watching.lesson import Lesson
from catpipe.watching.scan import Scan
from catpipe.watching.stretch import Subject
from catpipe.watching.templates import bank_of

_UNTUNED = Tuning(np.inf, np.ones((1, 1)))


def detector_of(subject: Subject, lesson: Lesson, tuning: Tuning = _UNTUNED) -> Detector:
    if subject.setup.apparatus and subject.setup.apparatus.outdoors:
        return LeakScan(subject, lesson, tuning)
    settings, typical = subject.settings, lesson.typical
    bank = bank_of(subject.setup, subject.priors, settings.lag[0] if settings.lag else 0.0, lesson)
    sign = 1 if settings.positive else typical.sign if typical and typical.scale else 0
    smallest = settings.smallest or (typical.smallest if typical else 0.0)
    return Scan(lesson, bank, sign, smallest, not settings.keep_outliers, tuning)
