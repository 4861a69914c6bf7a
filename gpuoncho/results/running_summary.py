"""What a run's summary and warnings need of each replicate, worked out as its batches finish."""

import numpy as np

from gpuoncho.arrays import Columns
from gpuoncho.results.stored_arrays import Arrays
from gpuoncho.results.summary import SUMMARISED, by_replicate
from gpuoncho.results.tables import shortfalls, table_columns
from gpuoncho.scenario import timeline
from gpuoncho.scenario.schema import Scenario


class RunningSummary:
    """For one arm and village. Replicates may be added in any order, more than once, and from any thread."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self.found: dict[str, Columns] = {"surveys": {}, "stops": {}, "shortfalls": {}}  # as ArmResults names them

    @staticmethod
    def bytes_for(scenario: Scenario) -> int:
        """Returns the most memory that one can take."""
        return 8 * len(SUMMARISED) * scenario.run.replicates * len(timeline.survey_months(scenario))

    def add(self, replicates: slice, arrays: Arrays) -> None:
        scenario, count = self._scenario, replicates.stop - replicates.start
        block = slice(0, count)
        parts = {
            "surveys": by_replicate([table_columns(scenario, arrays, "surveys", block)], count),
            "stops": table_columns(scenario, arrays, "stopping", block),
            "shortfalls": shortfalls(scenario, arrays, block),
        }
        parts["stops"]["replicate"] = np.arange(replicates.start, replicates.stop)
        for table, columns in parts.items():
            for name, values in columns.items():
                blank = np.empty((scenario.run.replicates, *values.shape[1:]), values.dtype)
                self.found[table].setdefault(name, blank)[replicates] = values
