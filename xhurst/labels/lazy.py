# FORWARDER
# ruff: noqa
from xhurst.labels.values import loaded as loaded
from xhurst.labels.values import check_chunks as check_chunks
