"""A quick look for onsets at every reading: a matched filter on the whitened residual, as if the times were even.

score(t) = ⟨residual, template(· - t)⟩ / ‖template‖
"""

import numpy as np
import scipy.fft
import scipy.linalg.lapack
import scipy.ndimage

from catpipe.recovery.engine.model import Kinetics
from catpipe.recovery.engine.noise import steady_filters
from catpipe.recovery.engine.solution import Fit
from catpipe.schema.arrays import Array


class Scanner:
    def __init__(self, fit: Fit) -> None:
        self._fit = fit
        residual = fit.residual.reshape(fit.metric.used.shape)
        self._count = len(fit.window.times)
        self._size = scipy.fft.next_fast_len(self._count + min(self._count, 1 << 16), real=True)
        self._spectrum = scipy.fft.rfft(residual.astype(np.float32), self._size)

    def scores(self, kinetics: Kinetics, width: int) -> Array:
        """The z-score of an onset just before each reading, from `width` readings on each side.

        With several coefficients it is the root of the sum of squares, with the sign of the sum.
        """
        window = self._fit.window
        ages, middle = self._places(width) * window.spacing, list(window.knowledge.physics.area.centre[:, None])

        def template(ages: Array) -> Array:
            return next(kinetics.response.templates(ages, kinetics.rate, kinetics.lags, middle)).astype(float)

        if kinetics.duration > ages[-1]:
            return self._matched(template(ages))
        # Templates have no fixed size, so one is made for the ages since the onset and since the stop together.
        both, order = np.unique(np.append(ages, ages - kinetics.duration), return_inverse=True)
        whole, rest = np.split(template(both)[..., order], 2, axis=-1)
        return self._matched(whole - np.exp(-kinetics.rate * kinetics.duration) * rest)

    def of_steps(self, width: int) -> Array:
        """The same for a step of the baseline, in any one sensor."""
        sensors = 1 if self._fit.window.knowledge.physics.separate else len(self._fit.window.values)
        return self._matched(np.eye(sensors)[..., None] * (self._places(width) > 0))

    def _places(self, width: int) -> Array:
        width = min(width, self._size - self._count, self._count // 2)
        return np.arange(-width, width) + 0.5

    def _matched(self, shapes: Array) -> Array:
        """They are made orthogonal to a straight line, so what the rest of the fit gets wrong hardly matters."""
        window, width = self._fit.window, shapes.shape[-1] // 2
        physics, places = window.knowledge.physics, self._places(width)
        templates = self._whitened(np.broadcast_to(shapes, (len(shapes), len(window.values), 2 * width)))
        for trend in (np.ones(2 * width), places):
            templates -= (templates @ trend)[..., None] * trend / (trend @ trend)
        sizes = (templates**2).sum(axis=2 if physics.separate else (1, 2), keepdims=True)
        templates = (templates / np.sqrt(sizes + 1e-200)).astype(np.float32)
        products = self._spectrum * scipy.fft.rfft(templates, self._size).conj()
        products = products[0] if physics.separate else products.sum(axis=1)
        scores = np.roll(scipy.fft.irfft(products, self._size), width, axis=1)[:, : self._count].astype(float)
        if len(scores) == 1:
            return scores[0]
        if not physics.separate:  # shapes can look alike, so their scores do not add
            return np.take_along_axis(scores, np.abs(scores).argmax(axis=0)[None], axis=0)[0]
        return np.copysign(_as_normal((scores**2).sum(axis=0), len(scores)), scores.sum(axis=0))

    def _whitened(self, shapes: Array) -> Array:
        noise = self._fit.model.noise
        keep, smooth = steady_filters(noise, self._fit.window.spacing)
        rows = shapes.copy()
        rows[..., 1:] -= keep[:, None] * shapes[..., :-1]
        bands = np.ones((2, *shapes.shape[1:]))
        bands[1], bands[1, :, -1] = -smooth[:, None], 0
        rows = scipy.linalg.lapack.dtbtrs(bands.reshape(2, -1), rows.reshape(len(rows), -1).T, uplo="L", diag="U")[0]
        deviations = np.sqrt(noise.white + noise.correlated * (1 - keep**2))
        return rows.T.reshape(shapes.shape) / deviations[:, None]


def _as_normal(squares: Array, freedom: int) -> Array:
    """A χ² as a z-score of about the same tail, by the root of its log-likelihood ratio."""
    ratio = np.maximum(squares / freedom, 1)
    return np.sqrt(freedom * (ratio - 1 - np.log(ratio)))


def peaks(scores: Array, least: float, apart: int) -> Array:
    """Where a score is above `least` and the highest within `apart` readings on each side, the highest first."""
    places = np.flatnonzero((scores > least) & (scores >= scipy.ndimage.maximum_filter1d(scores, 2 * apart + 1)))
    places = places[places > 0]
    return places[np.argsort(-scores[places])]
