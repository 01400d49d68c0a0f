# FORWARDER
# ruff: noqa
from xhurst.kernels.local import local_report as local_report
from xhurst.kernels.local import look_up as look_up
