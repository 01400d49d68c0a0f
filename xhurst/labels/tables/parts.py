# FORWARDER
# ruff: noqa
from xhurst.labels.table_parts import align_with_part as align_with_part
