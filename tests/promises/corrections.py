"""Wrong results of the third release. `python -m tests.promises.corrections` saves today's.

`constancy_test(method="auto", at=...)` tested the means of short segments, and not the two H that
it reported. And it left out the segments with many holes, which now count.
"""

import warnings

import xhurst
from tests.promises import third_release
from tests.promises.records import save

CORRECTED = "whole: at auto", "holes: at auto"

if __name__ == "__main__":
    warnings.simplefilter("ignore", xhurst.HurstWarning)
    today = third_release.run()
    save("fourth", "corrections", {name: today[name] for name in CORRECTED})
