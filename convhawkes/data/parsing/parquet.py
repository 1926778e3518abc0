"""Parquet and GeoParquet."""

import json
from pathlib import Path

import numpy as np
import pyarrow as pa

from convhawkes.data.parsing.sheets import Sheet, Wanted, whole


def read_parquet(path: Path, wanted: Wanted) -> Sheet:
    import pyarrow.parquet

    with pyarrow.parquet.ParquetFile(path) as file:
        header = [name.strip() for name in file.schema_arrow.names]
        columns = {
            index: whole(file.read([name]).column(0))
            for index, name in enumerate(file.schema_arrow.names)
            if wanted(header[index]) or pa.types.is_temporal(file.schema_arrow.types[index])
        }
        geo = json.loads((file.schema_arrow.metadata or {}).get(b"geo", "{}"))
        crs = geo.get("columns", {}).get(geo.get("primary_column"), {}).get("crs")
        lines = np.arange(1, file.metadata.num_rows + 1)
    return Sheet(header, columns, lines, json.dumps(crs) if isinstance(crs, dict) else crs)
