# FORWARDER
# ruff: noqa
from xhurst.kernels.windows import direct_fit as direct_fit
