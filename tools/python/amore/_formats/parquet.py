import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from amore._formats.wire import Column, Request, Table


def read(request: Request) -> Table:
    with open(request.path, "rb") as file:
        metadata = pq.read_metadata(file)
        request.check_size(metadata.num_rows, metadata.num_columns)
        chunks = [
            metadata.row_group(i).column(j) for i in range(metadata.num_row_groups) for j in range(metadata.num_columns)
        ]
        request.check_bytes(sum(max(chunk.total_uncompressed_size, 8 * chunk.num_values) for chunk in chunks))
        # As dictionaries, texts that repeat take no more room than they do in the file.
        texts = {chunk.path_in_schema for chunk in chunks if chunk.physical_type == "BYTE_ARRAY"}
        table = pq.ParquetFile(file, metadata=metadata, read_dictionary=list(texts)).read(use_threads=False)
    while any(pa.types.is_struct(kind) for kind in table.schema.types):
        table = table.flatten()

    columns, unread, text_bytes = [], [], 0
    for name, cells in zip(table.column_names, table.columns, strict=True):
        if pa.types.is_dictionary(cells.type):
            if name in texts:
                lengths = (
                    pc.sum(pc.binary_length(part.dictionary).take(part.indices)).as_py() for part in cells.chunks
                )
                text_bytes += sum(length or 0 for length in lengths)
                request.check_bytes(text_bytes)
            cells = cells.cast(cells.type.value_type)
        kind = cells.type
        if pa.types.is_nested(kind) or "binary" in str(kind) or isinstance(kind, pa.BaseExtensionType):
            unread.append(name)
            continue
        if pa.types.is_decimal(kind) or pa.types.is_boolean(kind):
            cells = cells.cast(pa.float64())
        columns.append(
            Column(name, pa.concat_arrays(cells.chunks or [pa.array([], cells.type)]).to_numpy(zero_copy_only=False))
        )
    request.leave_out(unread, "they hold lists or bytes")
    return Table("Parquet", columns)
