# FORWARDER
# ruff: noqa
from xhurst.labels.blocks import describe as describe
from xhurst.labels.blocks import difference as difference
