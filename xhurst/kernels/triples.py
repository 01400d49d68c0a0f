# FORWARDER
# ruff: noqa
from xhurst.kernels.cells import sums_at_lag as sums_at_lag
