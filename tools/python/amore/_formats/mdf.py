from functools import partial
from typing import Any

import numpy as np
from asammdf import MDF

from amore._formats.groups import Group, Samples, join
from amore._formats.wire import Column, Request, Table


def _load(file: Any, index: int, request: Request) -> Samples:
    master = file.masters_db.get(index)
    places = [(None, index, i) for i in range(len(file.groups[index].channels)) if i != master]
    columns, unread = [], []
    for signal in file.select(places, ignore_value2text_conversions=True):
        cells = signal.samples
        if cells.ndim > 1 or cells.dtype.kind not in "biufS":
            unread.append(signal.name)
            continue
        if signal.invalidation_bits is not None and cells.dtype.kind != "S":
            cells = np.where(np.asarray(signal.invalidation_bits), np.nan, cells)
        columns.append(Column(signal.name, cells, signal.unit))
    request.leave_out(unread, "they hold arrays or bus frames")
    return None if master is None else np.asarray(file.get_master(index), float), columns


def read(request: Request) -> Table:
    # By its name, the library would judge the file by its extension.
    with open(request.path, "rb") as stream, MDF(stream, process_bus_logging=False) as file:
        groups = []
        for index, group in enumerate(file.groups):
            header = group.channel_group
            request.check_bytes(header.cycles_nr * header.samples_byte_nr)
            name = getattr(header, "acq_name", "") or f"group{index + 1}"
            width = len(group.channels) - (index in file.masters_db)
            groups.append(Group(name, header.cycles_nr, width, partial(_load, file, index, request)))
        return join(groups, f"MDF {file.version}", "channel group", request, one_recording=True)
