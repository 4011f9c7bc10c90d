"""The values that records have once each, as columns."""

from collections.abc import Iterable, Sequence

import numpy as np

from hypnobeat.schema import Variable
from hypnobeat.store.publish import scalar_array
from hypnobeat.store.rows import StoredRecord

Records = Sequence[StoredRecord | None]


def shared_variables(records: Records) -> dict[str, Variable]:
    """The variables of all the tables that `records` come from; text wins where their types differ."""
    variables: dict[str, Variable] = {}
    for table in {id(record.variables): record.variables for record in records if record}.values():
        variables |= {
            name: variable for name, variable in table.items() if name not in variables or variable.dtype == "str"
        }
    return variables


def scalars(records: Records, variables: Iterable[Variable]) -> dict[str, np.ndarray]:
    """A column for each of the variables that has one value for each record."""
    wanted = [variable for variable in variables if variable.dim is None]
    names, fills = [variable.name for variable in wanted], [variable.fill for variable in wanted]
    rows = [list(map(record.row.scalars.get, names, fills)) if record else fills for record in records]
    columns = list(zip(*rows, strict=True)) or [() for _ in wanted]
    return {variable.name: scalar_array(variable, column) for variable, column in zip(wanted, columns, strict=True)}
