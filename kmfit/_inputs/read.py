"""The one way in for rows, wherever they are held."""

from kmfit._errors import one_of
from kmfit._inputs.coarsen import merge_near_ties
from kmfit._inputs.columns import SECONDS_IN
from kmfit._inputs.memory import read_in_memory
from kmfit._inputs.request import Request
from kmfit._inputs.rows import Grouping, Rows


def read_rows(request: Request) -> tuple[Rows, Grouping | None]:
    one_of("time_unit", request.time_unit, SECONDS_IN)
    rows, grouping = read_in_memory(request)
    if request.tie_tolerance is not None:
        rows = merge_near_ties(rows, request.tie_tolerance)
    return rows, grouping
