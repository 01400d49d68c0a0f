# FORWARDER
# ruff: noqa
from xhurst.labels.values import is_quantity as is_quantity
from xhurst.labels.values import strip as strip
