# FORWARDER
# ruff: noqa
from xhurst.kernels.local import fields as fields
