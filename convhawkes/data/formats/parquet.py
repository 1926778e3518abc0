"""Parquet and GeoParquet."""

import json
from pathlib import Path

import numpy as np
import pyarrow as pa

from convhawkes.core.settings.base import Limits
from convhawkes.data.formats.sheets import Sheet, Wanted, is_kept, whole


def read_parquet(path: Path, wanted: Wanted, limits: Limits) -> Sheet:
    import pyarrow.parquet

    with pyarrow.parquet.ParquetFile(path) as file:
        header = [name.strip() for name in file.schema_arrow.names]
        groups = map(file.metadata.row_group, range(file.num_row_groups))
        chunks = (group.column(index) for group in groups for index in range(group.num_columns))
        size = sum(
            max(chunk.total_uncompressed_size, 8 * chunk.num_values)
            for chunk in chunks
            if wanted(chunk.path_in_schema)
        )
        limits.check("expanded_bytes", size, f"Give fewer rows of {path.name}")
        first = next(file.iter_batches(100), pa.RecordBatch.from_pylist([], file.schema_arrow))
        columns = {
            index: whole(file.read([name]).column(0))
            for index, name in enumerate(file.schema_arrow.names)
            if is_kept(header[index], whole(first.column(index)), wanted)
        }
        geo = json.loads((file.schema_arrow.metadata or {}).get(b"geo", "{}"))
        crs = geo.get("columns", {}).get(geo.get("primary_column"), {}).get("crs")
        lines = np.arange(1, file.metadata.num_rows + 1)
    return Sheet(header, columns, lines, json.dumps(crs) if isinstance(crs, dict) else crs)
