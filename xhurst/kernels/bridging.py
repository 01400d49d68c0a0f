# FORWARDER
# ruff: noqa
from xhurst.kernels.increments import bridged_squares as bridged_squares
