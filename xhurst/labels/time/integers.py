# FORWARDER
# ruff: noqa
from xhurst.labels.time.stamps import may_be_date as may_be_date
from xhurst.labels.time.stamps import date_format as date_format
from xhurst.labels.time.stamps import parsing_remedy as parsing_remedy
from xhurst.labels.time.axis import UNNAMED as UNNAMED
from xhurst.labels.time.axis import is_unnamed as is_unnamed
