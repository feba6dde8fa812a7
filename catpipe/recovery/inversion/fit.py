"""`fit` on one record, where the sources' places or the medium are to be found too."""

from dataclasses import replace

import numpy as np

from catpipe.recovery import progress
from catpipe.recovery.engine.screened import Screened
from catpipe.recovery.engine.verdict import warnings_for
from catpipe.recovery.events import Estimate, joined
from catpipe.recovery.interface import Priors, Recovery
from catpipe.recovery.inversion import intervals, verdict
from catpipe.recovery.inversion.problem import problem_of
from catpipe.recovery.inversion.rivals import ensemble
from catpipe.recovery.inversion.search import search
from catpipe.recovery.preparation.apparatus import check_enough_sensors
from catpipe.recovery.preparation.setup import Series


def invert_series(series: Series, priors: Priors | None) -> Recovery:
    screened = Screened.of(series.record.times, series.record.values.T).without_outliers().without_stuck_sensors()
    apparatus, sensors = series.setup.apparatus, list(series.setup.sensors.values())
    assert apparatus
    if (area := apparatus.area) is not None:
        check_enough_sensors([shape for shape, used in zip(sensors, screened.used, strict=True) if used.any()], area)
    problem = problem_of(apparatus, sensors, screened, series.settings, series.given_times, priors)
    with progress.shown() as advance:
        outcome = search(problem, advance)
        found = ensemble(outcome)
    fit = found.best
    misfits = verdict.misfit_findings(fit, screened.steps)
    several = len(fit.raw) and problem.used.any(axis=1).sum() > 1
    signs = [found.wide.dispersion > 1, *(own.kind == "wandering" for own in misfits)]
    signs += [len(member.fit.sources.gains) > len(fit.sources.gains) and not member.rise for member in found.members]
    disagree = bool(several and any(signs))
    whole, order = intervals.hulls(found, disagree), np.argsort(fit.sources.times, kind="stable")
    own = intervals.events_of(found, whole, disagree)
    events = [replace(own[j], note=verdict.note(found, j, own[j])) for j in order]
    parameters = intervals.parameters_of(found, whole["codes"])

    findings = misfits + verdict.evidence_findings(outcome) + screened.findings
    warnings = warnings_for(findings, series.setup.readings.clock.brief)
    warnings.append(screened.unread(series.setup.sensors))
    if disagree:
        warnings.append("the sensors disagree by more than their noise, so intervals and regions are widened to match")
    if len(gains := np.exp(fit.sources.gains)):
        warnings.append(
            f"the sensors disagree as if they read {gains.min():.2f} to {gains.max():.2f} times the truth. These gains "
            "were fitted, and intervals and regions allow for them"
        )
    if problem.count is not None and fit.count < problem.count:
        warnings.append(f"only {fit.count} of {problem.count} events could be placed")
    warnings += verdict.start_warnings(fit, events) + verdict.place_warnings(found, order)
    warnings += verdict.parameter_warnings(found, parameters) + verdict.model_warnings(fit, parameters)
    noise = np.array(fit.nuisance.noise[:3]).T
    decay = Estimate(0.0, low=0.0, high=0.0, error=0.0)  # any decay is the operator's
    return Recovery(
        events,
        noise_level=float(np.sqrt(noise[:, :2].sum(axis=1).mean())),
        curve=screened.curve(fit.curve, noise, decay, intervals.lag_of(found, whole["lag"])),
        verdict=joined(*warnings, *verdict.medium_warnings(found)),
        choices=verdict.choices(fit, events),
        parameters=parameters,
    )
