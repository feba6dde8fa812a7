"""Where events come from: the rises that were found, and a scan whose candidates the score test picks among."""

import itertools
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from catpipe.recovery.engine.problem import Window
from catpipe.recovery.engine.search import scan
from catpipe.recovery.engine.search.background import adjusted, as_white
from catpipe.recovery.engine.search.significance import ScoreTest, pruned
from catpipe.recovery.engine.solver.descent import SKETCHED, holding, refine, relocate
from catpipe.recovery.engine.solver.objective import objective
from catpipe.recovery.engine.solver.solution import Fit
from catpipe.recovery.engine.terms.kinetics import Kinetics
from catpipe.recovery.engine.terms.model import WIDE, Model
from catpipe.recovery.engine.terms.penalties import further_penalty, place_penalty
from catpipe.recovery.responses.interface import BURST, Sources
from catpipe.schema.arrays import Array

_FALLS, _LOGGED_FALLS, _REFINED = 5, 8, 3  # that are tried for rises, and for a log; and the best, which descend
LENIENCY = 0.5  # of its penalty: a candidate gains more once it is refined, and once the noise no longer includes it
_AT_ONCE = 12  # the gains of more would no longer hold to first order
_LISTED = 16  # peaks of each scan
_PLACES_TRIED, _PLACING_STEPS = 3, 10  # a place on the lattice is too rough to be judged before a few steps of descent
_INSET = 0.05  # of the area's width: far enough from a wall for a slope, and near enough to return in a step
_BARELY_FADING = 0.1  # e-folds in the record
_FEW = 8  # events; among more, one has little effect on the estimate of the noise
_ROUNDS = 3  # of plain least squares. A round finds only one new place, so with places there are three times as many


def seeded(quiet: Fit, rises: Array) -> Fit:
    """`quiet` has no events. Two steps from each kind of kinetics show which two are worth two more."""
    window, starts = quiet.window, []
    if not len(rises) and not window.options.pinned:
        return quiet
    for kind in _kinds(quiet, rises):
        trials = (quiet.having(at_the_rises(window, replace(quiet.model, kinetics=own), rises)) for own in kind)
        starts.append(adjusted(refine(min(trials, key=lambda trial: trial.squares), steps=2)))
    return min((adjusted(refine(own, steps=2)) for own in sorted(starts, key=objective)[:2]), key=objective)


def _kinds(quiet: Fit, rises: Array) -> list[list[Kinetics]]:
    """Sources that fade alike, that are brief and unlike, and that stay on; each with the falls or media to try."""
    window, options = quiet.window, quiet.window.options
    rise = float(np.median(rises["scale"])) if len(rises) else np.sqrt(window.spacing * window.span) / 2
    falls = np.geomspace(1.5 * max(rise, window.spacing), 2 * window.span, _FALLS)  # equal ones would be a saddle
    kinds = [[Kinetics.near(options, rise, fall) for fall in falls]]
    kinds.append([Kinetics.near(options, rise / 2, fall)._replace(spread=WIDE) for fall in falls])
    if options.rates[0] == 0 and (np.isfinite(rises["stop"]).any() or len(rises) < 3 or options.durations):
        duration = float(np.clip(2 * rise, *window.durations)) if options.may_last else np.inf
        falls = np.geomspace(rise / 2, 8 * rise, _FALLS)
        kinds.append([Kinetics.near(options, 0, fall)._replace(rate=0.0, duration=duration) for fall in falls])
    if options.log:  # it has shown all but the events' own profile
        shown = {name: getattr(quiet.model.kinetics, name) for name in ("response", "absorption")}
        return [[kind[0]._replace(**shown)] for kind in kinds]
    if window.physics.trials:
        return [[kind[0]._replace(response=own) for own in window.physics.trials] for kind in kinds]
    return [list({(own.rate, own.response.decay): own for own in kind}.values()) for kind in kinds]


def by_the_log(quiet: Fit) -> Fit:
    """The kinetics that it shows, by plain least squares, since correlated noise could stand in for its response."""
    plain, window = as_white(quiet), quiet.window
    falls = np.geomspace(2 * window.spacing, 2 * window.span, _LOGGED_FALLS)
    kinds = [Kinetics.near(window.options, fall / _LOGGED_FALLS, fall) for fall in falls]
    if window.physics.trials:  # rough ones serve only where the search is in rough physics too
        trials = () if window.physics.rough else window.physics.trials
        kinds = [kinds[_LOGGED_FALLS // 2]._replace(response=own) for own in trials]
    starts = [plain.having(plain.model.under(response=own.response, absorption=own.absorption)) for own in kinds]
    starts = sorted([plain, *starts], key=objective)
    best = min((refine(own, steps=SKETCHED) for own in starts[:_REFINED]), key=objective)
    return adjusted(refine(adjusted(refine(as_white(best)))))


def at_the_rises(window: Window, model: Model, rises: Array) -> Model:
    """With an event at each given time, or else at each rise. A source that stays on ends at its found stop."""
    options, kinetics = window.options, model.kinetics
    if options.pinned:
        return model.adding(kinetics.sources(window.given))
    onsets = rises["time"] - kinetics.response.rise - kinetics.lag / 2
    sources = kinetics.sources(np.clip(onsets, *window.allowed_onsets))
    if options.fading and kinetics.spread >= WIDE and len(rises):
        rates = kinetics.rate * np.median(rises["scale"]) / rises["scale"]
        sources = sources._replace(rates=np.clip(rates, *options.fading))
    if options.may_last and np.isfinite(kinetics.duration):
        known = np.isfinite(rises["stop"]) | (rises["time"] == rises["time"].max(initial=0))
        durations = np.where(known, rises["stop"] - rises["time"], kinetics.duration)
        sources = sources._replace(durations=np.clip(durations, *window.durations))
    return model.adding(sources)


def grown(fit: Fit, most: int = _AT_ONCE) -> Fit:
    """With the best candidates, or the fit itself if it has none. A given number is passed by two, to be pruned."""
    window = fit.window
    if window.count is not None:
        most = min(window.count + 2 * bool(window.count and not window.options.pinned) - fit.count, most)
    if most < 1 or window.options.near or window.record.wanders:
        return fit
    batches = _batches(fit, most)
    if not window.options.one_by_one:
        return next((with_sources(fit, sources) for _, sources in batches), fit)
    trials = [(gain, with_sources(fit, sources)) for gain, sources in itertools.islice(batches, _PLACES_TRIED)]
    if not trials:
        return fit
    near = (trial for gain, trial in trials if gain > LENIENCY * max(own for own, _ in trials))
    best = min((holding(trial, trial.layout.parameters, _PLACING_STEPS) for trial in near), key=objective)
    places, area = best.model.places, window.physics.area
    margin = _INSET * area.widths * ~area.rings  # at a wall, no slope leads a place away
    shifts = margin * (places <= area.ends[:, 0]) - margin * (places >= area.ends[:, 1])
    return best.having(replace(best.model, places=places + shifts)) if shifts.any() else best


def with_sources(fit: Fit, sources: Sources) -> Fit:
    """One whose rate is not that of the others starts as a source that fades, from where its rate may go either way."""
    options, model = fit.window.options, fit.model
    first = not (fit.count or fit.window.anchor)
    unlike = ((sources.rates != model.kinetics.rate) | first) & (np.isinf(sources.durations) | (sources.rates > 0))
    if options.fading and unlike.any():
        slowest = np.where(sources.rates == 0, _BARELY_FADING / options.span, sources.rates)
        rates = np.clip(np.where(sources.rates == BURST, 1 / fit.window.spacing, slowest), *options.fading)
        sources = sources._replace(rates=np.where(unlike, rates, sources.rates))
        model = model.under(spread=WIDE)
    return fit.having(model.adding(sources))


def _batches(fit: Fit, most: int) -> Iterator[tuple[float, Sources]]:
    """What forward selection adds, after the gain of its first. Then the same without that one's place, and so on."""
    window, kinetics, listed = fit.window, fit.model.kinetics, fit.model.sources.only([])
    durations = np.clip(kinetics.duration * np.array([1 / 3, 1, 3]), *window.durations).tolist()  # each has its own
    if not window.options.durations:
        durations = [np.inf] if window.options.one_by_one or not fit.count else [*durations, np.inf]
    for duration in sorted(set(durations)):
        listed = listed.beside(scan.peaks(fit, kinetics._replace(duration=duration), scan.CLOSE, _LISTED)[0])
    if not len(listed.onsets):
        return
    test, barred = ScoreTest.of(fit, listed), np.zeros(len(listed.onsets), bool)
    while chosen := dict(itertools.islice(_forward(test, listed, barred), most)):
        first = next(iter(chosen))
        yield chosen[first], listed.only(list(chosen))
        barred |= (listed.places == listed.places[first]).all(axis=1)


def _forward(test: ScoreTest, listed: Sources, barred: Array) -> Iterator[tuple[int, float]]:
    """The index of each source that is chosen, and its gain."""
    fit, window, options = test.fit, test.fit.window, test.fit.window.options
    new_site = ~(listed.places[:, None] == fit.model.site_places).all(axis=2).any(axis=1)
    signs, freedom, barred = fit.signs, fit.freedom, barred.copy()
    while (freedom := freedom - len(test.gram) * test.blocks.shape[1] - 2) > 0 or window.count is not None:
        gains = test.gains(options.positive)
        up, down = (further_penalty(window, signs, sign) for sign in (1, -1))
        needed = LENIENCY * (np.where(gains >= 0, up, down) * (window.count is None) + new_site * place_penalty(window))
        best = int(np.argmax(np.where(barred, -np.inf, np.abs(gains) - needed)))
        if barred[best] or (abs(gains[best]) <= needed[best] and window.count is None):
            return
        yield best, abs(gains[best])
        test, signs, barred[best] = test.after(best), np.append(signs, np.sign(gains[best])), True
        if options.one_by_one:  # its place is rough, for which others would make up unless they are apart and as strong
            felt = fit.model.kinetics._replace(rate=listed.rates[best]).felt_for(options.span) or options.span
            barred |= new_site | (np.abs(listed.onsets - listed.onsets[best]) < 2 * felt)
            barred |= np.abs(gains) < LENIENCY * abs(gains[best])


def more_events(fit: Fit) -> Iterator[Fit]:
    if (trial := grown(fit)) is not fit:
        yield pruned(refine(adjusted(relocate(refine(trial, steps=SKETCHED))), steps=SKETCHED))


def no_events(fit: Fit) -> Iterator[Fit]:
    """What a few events are worth may hang on the noise and the background that were estimated with them."""
    if fit.window.count is None and fit.count <= _FEW and not fit.window.anchor:
        quiet = adjusted(fit.having(fit.model.keeping(np.zeros(0, int))))
        yield adjusted(refine(adjusted(refine(quiet, steps=SKETCHED)), steps=2))


def out_of_the_noise(fit: Fit) -> Iterator[Fit]:
    """Correlated noise or the background may have taken in the smooth events of sources that are far away."""
    hiding = fit.model.noise.penalty or fit.model.trend.degree > 0 or len(fit.model.initial.modes)
    if hiding and fit.window.options.located and fit.window.count is None:
        yield by_plain_least_squares(fit)


def by_plain_least_squares(fit: Fit) -> Fit:
    """Add the largest events under white noise, which cannot take them in. The best fit on the way is returned.

    Each is judged under a noise and a background of its own. One that does not pay may do so together with the next.
    """
    fit, misses, one_by_one = as_white(refine(as_white(fit))), 0, fit.window.options.one_by_one
    best, count = adjusted(adjusted(fit)), fit.window.count
    for _ in range(3 * _ROUNDS if one_by_one else _ROUNDS):
        complete = is_white(fit) and (fit.count or not one_by_one) if count is None else fit.count >= count
        if misses == 2 or complete:
            break
        if (more := grown(fit) if one_by_one else grown(fit, _ROUNDS)) is fit:
            break
        fit = as_white(refine(as_white(refine(more, steps=SKETCHED))))
        judged = adjusted(refine(adjusted(fit), steps=2))
        best, misses = (judged, 0) if objective(judged) < objective(best) else (best, misses + 1)
    return best if (fewer := pruned(best)) is best else pruned(adjusted(refine(adjusted(fewer), steps=SKETCHED)))


def is_white(fit: Fit) -> bool:
    """Whether neighbouring residuals are unrelated to within three standard errors, as Durbin and Watson test it."""
    residual = fit.residual.ravel()[fit.window.used.ravel()]
    return bool(residual[1:] @ residual[:-1] * np.sqrt(len(residual)) <= 3 * residual @ residual)
