"""A bad call is refused at once, with its cause."""

import numpy as np
import pytest

import xhurst
from tests.support import no_compute, walk


@pytest.mark.parametrize(
    ("call", "options", "message"),
    [
        ("local", {"window": 10**8 + 1}, "100,000,000"),
        ("local", {"window": 0}, "window=0"),
        ("local", {"window": 3, "degree": 3}, "cannot hold"),
        ("local", {"window": 9, "min_periods": 10}, "cannot hold"),
        ("local", {"window": 9, "bandwidth": 0.1}, "not both"),
        ("local", {"bandwidth": 2}, "at most 1"),
        ("local", {"degree": 4}, "from 0 to 3"),
        ("local", {"degree": 1.0}, "an integer"),
        ("local", {"method": "block"}, "'ratio', 'log', 'multiscale'"),
        ("local", {"kernel": "gaussian"}, "'biweight'"),
        ("local", {"side": "left"}, "'past'"),
        ("local", {"step": 0}, "step=0"),
        ("local", {"level": 95}, "level=95"),
        ("local", {"full": "yes"}, "True or False"),
        ("local", {"kind": "returns"}, "'noise'"),
        ("local", {"gaps": None}, "'ignore'"),
        ("local", {"scale": 0}, "scale=0"),
        ("overall", {"variance": "hac"}, "'robust'"),
        ("scaling", {"scales": [1, 1]}, "only once"),
        ("scaling", {"scales": 4}, "must list"),
        ("scaling", {"scales": [1, 100]}, "at least 404"),
        ("integrated", {"window": 50}, "takes no window"),
        ("integrated", {"method": "log", "lag": 5}, "takes no lag"),
        ("integrated", {"kernel": "uniform"}, "takes no kernel"),
        ("integrated", {"segment": 1}, "segment=1"),
        ("constancy_test", {"degree": 1}, "takes no degree"),
        ("constancy_test", {"seed": 1}, "draws"),
        ("constancy_test", {"draws": 0}, "draws=0"),
        ("goodness_of_fit", {"null": 0.5, "calibration": "exact"}, "'bound'"),
        ("select_window", {"method": "block"}, "'multiscale'"),
    ],
)
def test_a_bad_option_is_refused_before_any_work(call, options, message):
    with no_compute(), pytest.raises(ValueError, match=message):
        getattr(xhurst, call)(walk().chunk(time=50), **options)


def test_what_holds_no_series_is_refused_with_the_remedy():
    with pytest.raises(TypeError, match="an array or a list, not dict"):
        xhurst.local({"x": np.ones(100)})
