"""Every number of `method="auto"` that is set by hand.

Each is marked. A derived one follows from the reason given. A tuned one was chosen for a small
error and for intervals that cover, and names the study in tests/studies that measures it. Run that
study after any change: tests/promises will show that results have moved.
"""

from typing import NamedTuple

# The models

# Derived: nodes of H that are close enough for each curve to be nearly linear between them. Those
# over 1 let a path that was given as noise read as one.
_COARSE = (0.04, 0.12, 0.25, 0.4, 0.6, 0.8, 1.0)
_WIDE = (*_COARSE, 1.25, 1.55)
_FINE = (0.02, 0.06, 0.125, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1.0, 1.12, 1.3, 1.5, 1.7)


class Family(NamedTuple):
    """Distortions of one kind, whose size t is tried in even steps."""

    spectrum: str  # its name in `models.SPECTRA`
    sizes: tuple[float, float, float]  # of t: the first, the last and the step
    prior: float  # of each size
    shape: float = 0.0  # the spectrum's second parameter
    shape_spread: float = 1.0  # the factor on that which is one sd away
    decay: float = 0.8  # of the prior, with each octave that the curve stays bent
    misfit: float = 0.0  # the sd of log E V_a about the curve, at lags under the memory
    memory: float | None = None  # the octave from which only a nugget is left; else t + 2
    H: tuple[float, ...] = _COARSE
    borrowed: float = 1.0  # a factor on its prior, where many series learn together


# Tuned, by distortions.py.
PLAIN = Family("plain", (0, 0, 1), prior=1.0, memory=0, H=_FINE)
WHITE_NOISE = Family("noisy", (-4, 12, 1), prior=0.13, decay=1.0, memory=0)
FAMILIES = (
    PLAIN,
    WHITE_NOISE,
    Family("noisy", (-3, 12, 1.5), prior=0.4, misfit=0.3, memory=2),
    Family("noisy", (-4, -1, 1), prior=0.5, memory=0, H=(1.3, 1.5, 1.7)),
    Family("averaged", (-4, -1, 1), prior=0.08, decay=0.9, memory=0, H=_FINE[:12]),
    Family("autoregressive", (-2.5, 6, 0.5), prior=0.025, decay=1.0),
    Family("autoregressive", (-1.5, 6, 1), prior=0.025, misfit=0.15, H=_WIDE),
    Family("autoregressive", (-1, 5, 1), prior=0.05, shape=0.3, misfit=0.1),
    Family("alternating", (0, 6, 2), prior=0.14, misfit=0.15, memory=1.5),
    Family("low-pass", (-1, 6, 1), prior=0.025, misfit=0.4),
    Family("ARMA", (1, 5, 1), prior=0.03, shape=0.02, shape_spread=1.5, misfit=0.05),
    Family("ARMA", (0, 5, 1), prior=0.05, shape=0.05, shape_spread=1.5, misfit=0.05),
    Family("ARMA", (-1, 5, 1), prior=0.1, shape=0.12, shape_spread=1.5, misfit=0.05),
    Family("ARMA", (-1, 5, 1), prior=0.3, shape=0.28, shape_spread=1.5, misfit=0.05),
    Family("ARMA", (-1, 5, 1), prior=0.35, shape=0.55, shape_spread=1.25, misfit=0.05),
    Family("ARMA", (-1, 5, 1), prior=0.08, shape=2.2, shape_spread=1.5, misfit=0.05),
    Family("ARMA", (-1, 5, 1), prior=0.08, shape=6.0, shape_spread=1.5, misfit=0.05),
    # This curve follows a plain law for some octaves and then rises. Many short series together
    # would take the slightest rise for proof of it.
    Family("coloured", (-1, 4, 1), prior=0.2, shape=10.0, decay=0.75, misfit=0.05, borrowed=0.1),
    Family("cycle", (1.5, 9.5, 1), prior=0.004, shape=2.0, decay=1.0),
    Family("cycle", (1.5, 9.5, 1), prior=0.004, shape=10.0, decay=1.0),
)

# Tuned, by distortions.py. The sd of log E V_a about any curve, since no real series follows one.
MIN_MISFIT = 0.005
# Tuned, by distortions.py. A slope that is this close to H counts as part of a scaling range.
MAX_BEND = 0.15
# Tuned, by distortions.py. The width of a cycle's peak in log ω, and the relative variance of its
# height.
CYCLE_WIDTH, CYCLE_HEIGHT_VARIANCE = 0.12, 0.5
# Tuned, by distortions.py. Limits on H, each with a factor on the prior beyond it. Noise is seldom
# smoother than H = 1. At a small H noise hardly bends the curve, so a straight one is weak evidence
# of none. And H near 0 under a long memory mimics nearly any curve.
OVER_ONE, SMALL_IF_PLAIN, SMALL_IF_DISTORTED = (1.05, 0.2), (0.15, 0.15), (0.1, 0.35)

# The posterior

# Tuned, by distortions.py. The likelihood has Student's tail, with this exponent, since log V_a has
# a longer one than a normal. It is a power of two, which takes only a few squarings.
TAIL_EXPONENT = 32
# Tuned, by distortions.py and through_time.py. The estimate gives the plain power law so many times
# its weight, so that a clean series loses little: for a whole series, and for a window or segment.
PLAIN_ODDS, PLAIN_ODDS_IN_STRETCH = 6.0, 3.0
# Tuned, by distortions.py. In the variance of a whole series, the plain law's odds are the number
# of lags less this, and at least 1: only with many lags is a straight curve good evidence.
LAGS_BEFORE_NARROWING = 7
# Derived: models under this share of the greatest weight are left out of the fitted curve. That is
# for speed, and does not change H.
MINOR_WEIGHT = 0.4
# Derived: with so many bands of the inflation to an octave, interpolation moves H by under 1e-6.
BANDS_PER_OCTAVE = 4

# Learning the prior


class Sharing(NamedTuple):
    """The chances of what the stretches of a series have in common. The rest is for nothing."""

    distortion: float  # one family, with one size
    family: float  # only the family


# Tuned, by through_time.py. For windows, and for the regimes between changes.
SHARING = Sharing(distortion=0.6, family=0.3)
# Tuned, by through_time.py. No model is exact, least of all where H varies within a piece. So a
# piece's likelihood counts only to this power, lest the intervals rest on one distortion too soon.
TEMPERING = 0.5
# Tuned, by borrowing.py. The rounds of EM, and how many more series the generic prior counts as.
EM_ROUNDS, GENERIC_SERIES = 10, 5
# Derived: so many series teach a group's prior, since more would not change it.
MAX_TEACHING_SERIES = 4096

# Segments

# Tuned, by through_time.py. There are sixteen segments, and more once they are 8 √(N k) long, which
# is enough to tell a distortion by themselves. Eight pieces of the series teach their prior.
MIN_SEGMENT_COUNT, MAX_SEGMENT_PER_ROOT, PIECES = 16, 8, 8
# Tuned, by through_time.py. So many segments count as one independent one, since the longest
# increments reach into the neighbours.
SEGMENT_DEPENDENCE = 1.1
# Tuned, by through_time.py. The spread of the segments counts as at least this share of their
# posterior variance, so that a change in the distortion does not pass for one in H.
MIN_POSTERIOR_SHARE = 0.5
# Tuned, by groups.py. Two sides of one series mostly share their doubt about the distortion. This
# share of it counts in the variance of their difference.
UNSHARED_DOUBT = 0.3

# Bands

# Tuned, by bands.py. A factor on the sampling variance, which is too low where noise hides changes
# of volatility from the first lag.
SAMPLING_INFLATION = 1.1
# Tuned, by bands.py. The least share of the variance that differs between windows: where the halves
# of the record have one distortion, and where they have not.
MIN_UNSHARED, UNSHARED_IF_CHANGED = 0.3, 0.7
# Tuned, by bands.py. The prior odds that they have not.
ODDS_OF_CHANGE = 0.4

# Even and uneven samples


class SpacingTuning(NamedTuple):
    noise_odds: float  # a factor on the prior of white noise, in a whole series
    segment_sharing: Sharing
    min_share_of_median: float  # of the pairs, in a segment that is kept
    learning_inflation: float  # on a variance, for the error of the learnt prior


# Tuned, by through_time.py. Segments share only the family of their distortion. If they shared its
# size too, a change in the noise of a record would pass for one in H.
EVEN = SpacingTuning(1.0, Sharing(distortion=0.0, family=0.7), 0.0, 1.2)
# Tuned, by uneven.py. Cores, ticks and light curves nearly always carry noise. Segments with other
# steps see other lags, so a distortion would bias each differently unless they shared its size. And
# one with far fewer triples than the rest would mostly repeat the prior.
UNEVEN = SpacingTuning(8.0, SHARING, 1 / 3, 1.0)


def for_spacing(evenly_spaced: bool) -> SpacingTuning:
    return EVEN if evenly_spaced else UNEVEN


# The choice of scale

# Tuned, by distortions.py. With scale="auto", the curve's slope must stay within two standard
# errors of H, and that tolerance within these limits.
ONSET_TOLERANCE = 0.03, 0.05
