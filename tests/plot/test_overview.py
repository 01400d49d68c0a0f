"""The overview says what the analyses say, and says why where they say nothing."""

import itertools
import re

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import scipy
import xarray as xr

import xhurst
from tests.support import quiet, walk

SESSIONS = pd.DatetimeIndex(
    np.add.outer(
        pd.bdate_range("2024", periods=20).values, np.arange(390) * np.timedelta64(1, "m")
    ).ravel()
)


@pytest.fixture(autouse=True)
def _closed():
    yield
    plt.close("all")


def labelled(ax, label):
    return next(a for a in ax.get_children() if str(a.get_label()).startswith(label))


def words(figure):
    texts = figure.findobj(plt.Text)
    return " ".join(text.get_text() for text in texts).replace("\n", " ")


def short_memory(n=20_000):
    steps = scipy.signal.lfilter([1], [1, -0.7], walk(n, kind="noise").values)
    return xr.DataArray(steps, {"time": pd.date_range("2000", periods=n, freq="h")})


@pytest.mark.slow
@pytest.mark.parametrize("method", ["ratio", "log", "block", "multiscale", "nugget", "auto"])
def test_it_states_the_h_of_overall_and_marks_its_lags(method):
    x = walk(2000)
    whole, figure = x.hurst.overall(method=method, full=True), x.hurst.plot(method=method)
    expected = f"H = {whole.H:.2f} (95 % interval {whole.lower:.2f} to {whole.upper:.2f})"
    assert figure.get_suptitle().startswith(expected)
    assert f'"{method}"' in figure.get_suptitle()
    lags = whole.get("scale_min", 1), whole.get("scale_max", whole.attrs.get("max_scale", 2))
    line = labelled(figure.axes[3], "H of the whole").get_xydata()
    np.testing.assert_allclose(line, [(lag, whole.H) for lag in lags])
    assert "Warning" not in words(figure)


@pytest.mark.slow
def test_the_fitted_curve_follows_short_memory_and_h_over_time_lies_beyond_it():
    figure = short_memory().hurst.plot(kind="noise", method="auto")
    curve, points = (labelled(figure.axes[3], key).get_ydata() for key in ("fitted", "H at each"))
    assert points[0] > 1
    np.testing.assert_allclose(curve[:5], points[:5], atol=0.04)
    assert np.nanmean(figure.axes[2].lines[0].get_ydata()) == pytest.approx(0.5, abs=0.1)


@pytest.mark.slow
def test_one_scale_is_chosen_for_all_panels():
    x = short_memory()
    with quiet():
        figure = x.chunk(time=7000).hurst.plot(kind="noise", scale="auto")
        H = x.hurst.local(kind="noise", scale="auto")
    assert H.attrs["scale"] > 1
    assert re.findall(r"(?:at scale|from lags) (\d+)", words(figure)) == [str(H.attrs["scale"])] * 3
    assert f"windows of {H.attrs['window']:,} samples" in words(figure)


@pytest.mark.slow
@pytest.mark.parametrize("gaps", ["auto", "bridge", "close", "ignore"])
def test_durations_and_gaps(gaps):
    x = walk(3000, time=pd.date_range("2020", periods=3000)).drop_isel(time=[500, 501])
    x[::200] = np.nan
    figure = x.hurst.plot(method="nugget", scale="2D", window="800D", max_scale="64D", gaps=gaps)
    assert "from lags 2 to 64" in figure.get_suptitle()
    assert np.isnan(figure.axes[2].lines[0].get_ydata()).sum() == (0 if gaps == "close" else 15)


@pytest.mark.slow
def test_it_shows_what_changes_finds():
    x = xhurst.simulate.ito_mbm(6000, lambda u: np.where(abs(u - 0.5) < 0.2, 0.6, 0.4), seed=1)
    with quiet():
        found, stairs = x.hurst.changes(), labelled(x.hurst.plot().axes[2], "2 changes")
    np.testing.assert_allclose(stairs.get_xdata()[1:4:2], found.change_point[:2])
    np.testing.assert_allclose(stairs.get_ydata()[::2], found.H[:3])


@pytest.mark.slow
def test_a_warning_is_given_once_and_printed_and_h_is_not_pinned():
    with pytest.warns(xhurst.HurstWarning) as caught:
        figure = short_memory().hurst.plot(kind="noise")
    (warning,) = caught
    assert str(warning.message).count("H depends on the scale") == 1
    assert figure.get_supxlabel().startswith("Warning: H depends on the scale")
    assert "no Hurst exponent" in figure.get_suptitle()
    assert re.search(r"\d+ % of H\(t\) reads over 1", words(figure))
    assert figure.axes[2].get_ylim()[1] > 1.1


@pytest.mark.slow
def test_a_changing_h_qualifies_the_headline_without_a_warning():
    x = xhurst.simulate.ito_mbm(8000, lambda u: np.where(u < 0.6, 0.7, 0.3), seed=1)
    assert "loud part of the record" in x.hurst.plot().get_supxlabel()


@pytest.mark.slow
def test_lazy_data_gets_its_note_from_the_flags():
    figure = short_memory().chunk(time=7000).hurst.plot(kind="noise")
    assert "H depends on the scale" in figure.get_supxlabel()


@pytest.mark.slow
def test_lags_beyond_max_scale_are_not_warned_of():
    x = walk(20_000) + 30 * np.sin(np.arange(20_000) / 80)
    with pytest.warns(xhurst.HurstWarning):
        x.hurst.plot(method="auto")
    assert not x.hurst.plot(method="auto", max_scale=16).get_supxlabel()


@pytest.mark.slow
def test_the_callers_figure_keeps_its_own_words():
    figure, panels = plt.subplots(2, 2)
    figure.suptitle("mine")
    with quiet():
        walk(3000, kind="noise").hurst.plot(ax=panels)
    assert (figure.get_suptitle(), figure.get_supxlabel()) == ("mine", "")
    assert panels[0, 0].get_title().startswith("H = ")
    assert panels[0, 0].texts[0].get_text().startswith("Warning")


@pytest.mark.slow
@pytest.mark.parametrize(
    "order", [np.s_[:], np.s_[::-1], np.random.default_rng(0).permutation(7800)]
)
def test_no_line_bridges_a_night(order):
    x = walk(SESSIONS.size, time=SESSIONS)[order]
    lines = [ax.lines[0] for ax in x.hurst.plot().axes[:3]]
    lines.append(xhurst.plot.local(x.hurst.local(), ax=plt.subplots()[1])[0])
    for line in lines:
        days, heights = line.get_xydata().T
        drawn = np.isfinite(heights[1:] + heights[:-1])
        assert drawn.mean() > 0.95
        assert np.diff(days)[drawn].max() < 0.5  # a night is 0.73 days


def test_weekends_of_daily_data_are_no_pauses():
    (line,) = xhurst.plot.local(walk(500, time=pd.bdate_range("2020", periods=500)).hurst.local())
    assert np.isfinite(line.get_ydata()).all()


@pytest.mark.slow
@pytest.mark.parametrize("count", [31, 200])
def test_tickers_have_error_bars_and_names_that_do_not_overprint(count):
    frame = pd.DataFrame(walk(300, series=count).values.T, columns=[f"${i}$" for i in range(count)])
    figure = xhurst.plot.overview(frame)
    figure.canvas.draw()
    boxes = [label.get_window_extent() for label in figure.axes[0].get_yticklabels()]
    assert len(boxes) >= 31
    assert not any(a.overlaps(b) for a, b in itertools.pairwise(boxes))
    bars = np.array(figure.axes[0].collections[0].get_segments())[..., 0]
    np.testing.assert_allclose(bars, xhurst.overall(frame, full=True)[["lower", "upper"]])


@pytest.mark.slow
def test_every_form_of_table_is_drawn_alike():
    frame = walk(400, series=3, time=pd.bdate_range("2020", periods=400)).T.to_pandas()
    frame.columns = pd.Index(list("abc"), name="ticker")

    def titles(*forms):
        return {xhurst.plot.overview(form, scale="auto").get_suptitle() for form in forms}

    long = frame.stack()
    assert len(titles(frame, long, long.to_frame("x"), xr.DataArray(frame))) == 1
    assert len(titles(frame.a, frame[["a"]], frame.a.values, frame.a.reset_index())) == 1
    with pytest.raises(ValueError, match="one column"):
        xhurst.plot.overview(pd.DataFrame({"x": long, "y": long}))


@pytest.mark.slow
@pytest.mark.parametrize("method", ["ratio", "auto"])
@pytest.mark.parametrize(
    ("data", "reason"),
    [
        (walk(300) * 0, "it is flat"),
        (walk(300) * np.nan, "too few valid samples"),
        (walk(8), "Too few valid segments"),
        (walk(40, series=3), "No series has enough valid segments"),
        (walk(300, series=3).expand_dims(y=2) * np.nan, "No series has an H"),
    ],
)
def test_an_empty_panel_says_why(data, reason, method):
    with quiet():
        figure = data.hurst.plot(method=method)
    figure.canvas.draw()
    assert reason in words(figure)
    assert "0 of 0" not in words(figure)


@pytest.mark.slow
@pytest.mark.parametrize(("method", "dated"), [("auto", True), ("auto", False), ("nugget", True)])
def test_uneven_samples_are_drawn_at_their_times(method, dated):
    rng = np.random.default_rng(0)
    steps = rng.exponential(size=2000).round(2)
    time = np.datetime64("2024-01-01") + (steps.cumsum() * 1e3).astype("m8[ms]")
    values = np.cumsum(rng.standard_normal(2000) * steps**0.5)
    x = xr.DataArray(values, coords={"time": time if dated else steps.cumsum()})
    options = {"method": method, "gaps": "uneven"}
    figure = x[rng.permutation(2000) if dated else ...].hurst.plot(**options)
    assert float(figure.get_suptitle().split()[2]) == pytest.approx(0.5, abs=0.08)
    assert figure.get_suptitle().endswith((" s", " min")) == dated
    if not dated:
        drawn = figure.axes[2].lines[0].get_xydata()
        assert drawn[:, 0] == pytest.approx(x.time.values)
        assert drawn[:, 1] == pytest.approx(x.hurst.local(clip=False, **options).values)
