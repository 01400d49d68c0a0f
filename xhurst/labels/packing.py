# FORWARDER
# ruff: noqa
from xhurst.labels.values import holds_numbers as holds_numbers
from xhurst.labels.values import Packing as Packing
from xhurst.labels.values import valid_range as valid_range
