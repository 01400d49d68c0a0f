"""The bands that hold for the whole of H(t)."""

import numpy as np
import pytest
import scipy

import xhurst
from tests import varying
from tests.support import assert_same, quiet, walk
from xhurst.inference.bands import whole_curve_band

SMOOTH = "both", "epanechnikov", 0
ALPHA = 0.8 * 0.01  # at which a simultaneous band of 99 % aims


def fits_no_line(band):
    return band.lower.max("time") > band.upper.min("time")


def test_smooth_weights_give_rices_formula():
    z = whole_curve_band("simultaneous", 0.99, 50.0, *SMOOTH).sampling
    crossings = np.sqrt(2.5) * 50 / np.pi
    assert 2 * scipy.stats.norm.sf(z) + 2 * crossings * np.exp(-(z**2) / 2) == pytest.approx(
        ALPHA, rel=0.1
    )


def test_a_uniform_kernel_gives_the_formula_for_a_moving_sum():
    z = whole_curve_band("simultaneous", 0.99, 50.0, "both", "uniform", 0).sampling
    assert 2 * 50 * z * scipy.stats.norm.pdf(z) == pytest.approx(ALPHA, rel=0.03)


@pytest.mark.parametrize(
    ("side", "kernel", "degree", "weights"),
    [
        (*SMOOTH, lambda x: 1 - x**2),
        ("both", "epanechnikov", 2, lambda x: (1 - x**2) * (3 - 7 * x**2)),
        ("past", "triangular", 0, lambda x: 1 + x),
    ],
)
def test_smoothed_white_noise_leaves_each_band_as_often_as_it_should(side, kernel, degree, weights):
    w = weights(np.linspace(-1, 1, 200))
    white = np.random.default_rng(0).standard_normal((1500, 7 * len(w)))
    noise = scipy.signal.fftconvolve(white, w[None] / np.linalg.norm(w), "valid", axes=1)
    for band, extreme in ("simultaneous", abs(noise).max(1)), ("change", np.ptp(noise, axis=1) / 2):
        z = whole_curve_band(band, 0.95, 6.0, side, kernel, degree).sampling
        assert 0.025 < np.mean(extreme > z) < 0.07


@pytest.mark.parametrize("level", [1e-9, 0.5, 1 - 1e-15])
@pytest.mark.parametrize("windows", [1e-4, 1e9])
def test_any_level_and_length_have_a_band(level, windows):
    for band in "simultaneous", "change":
        assert 0 < whole_curve_band(band, level, windows, *SMOOTH).sampling < 12


@pytest.mark.parametrize("method", ["ratio", "log", "multiscale", "nugget", "auto"])
def test_a_band_moves_only_lower_and_upper(method):
    x = walk(1500).where(lambda x: np.arange(1500) % 97 > 0)
    with quiet():
        pointwise, whole, change = (
            xhurst.local(x, method=method, full=True, clip=False, band=band)
            for band in ("pointwise", "simultaneous", "change")
        )
        lazy = xhurst.local(x.chunk(400), method=method, full=True, clip=False, band="change")
    for result in whole, change:
        assert_same(result, pointwise, skip=["lower", "upper"])
    assert_same(lazy, change, 1e-7)
    valid = x.notnull()
    assert (whole.upper > pointwise.upper)[valid].all()
    assert (whole.lower < change.lower)[valid].all()
    assert change.band == "change"
    assert "band" not in pointwise.attrs


@pytest.mark.slow
def test_the_bands_of_random_walks_hold_their_level():
    x = walk(2000, series=300)
    whole, change = (xhurst.local(x, full=True, band=band) for band in ("simultaneous", "change"))
    assert 0.01 < ((whole.lower > 0.5) | (whole.upper < 0.5)).any("time").mean() < 0.1
    assert 0.01 < fits_no_line(change).mean() < 0.1


@pytest.mark.slow
def test_the_change_band_of_auto_finds_a_step_beneath_noise():
    paths = (varying.simulate("noise 1", H, 16_384, 20, 1) for H in (varying.step, 0.5))
    stepping, steady = (
        xhurst.local(x, method="auto", full=True, band="change", step=50) for x in paths
    )
    assert fits_no_line(stepping).mean() > 0.7
    assert fits_no_line(steady).mean() < 0.15


@pytest.mark.slow
def test_short_memory_that_stops_is_no_change_in_h():
    x = varying.simulate("AR(1) 0.5 that stops", 0.5, 4096, 60, 1)
    with quiet():
        band = xhurst.local(x, method="auto", full=True, band="change", step=16)
    assert fits_no_line(band).mean() < 0.25  # sampling error alone finds one in 60 %


def test_a_pause_between_uneven_samples_does_not_widen_the_band():
    def factor(pause):
        x = walk(1200, time=np.arange(1200.0) + pause * (np.arange(1200) >= 600))
        options = {"method": "multiscale", "gaps": "uneven", "window": 200.0, "clip": False}
        with quiet():
            band = xhurst.local(x, full=True, band="simultaneous", **options)
        return float(((band.upper - band.H) / band.stderr).mean())

    assert factor(1e3) == pytest.approx(factor(1e6))


def test_a_band_on_the_past_warns_that_it_looks_ahead():
    with pytest.warns(xhurst.HurstWarning, match="change band, so lower and upper look ahead"):
        xhurst.local(walk(), window=60, side="past", full=True, band="change")


@pytest.mark.parametrize(
    ("options", "message"),
    [({"band": "change"}, "pass full=True"), ({"band": "all", "full": True}, "not one of")],
)
def test_a_wrong_band_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        xhurst.local(walk(), **options)
