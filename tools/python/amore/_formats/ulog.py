from functools import partial
from typing import Any

from pyulog import ULog

from amore._formats.groups import Group, Samples, join
from amore._formats.wire import Column, Request, Table


def _load(fields: dict[str, Any]) -> Samples:
    columns = [Column(name, cells) for name, cells in fields.items() if name != "timestamp" and "_padding" not in name]
    return fields["timestamp"] / 1e6, columns


def read(request: Request) -> Table:
    with open(request.path, "rb") as file:
        log = ULog(file)
    if log.file_corruption:
        request.warnings.append("parts of the log are damaged, and were skipped")
    groups = []
    for topic in log.data_list:
        name = f"{topic.name}_{topic.multi_id}" if topic.multi_id else topic.name
        groups.append(Group(name, len(topic.data["timestamp"]), len(topic.data) - 1, partial(_load, topic.data)))
    return join(groups, "ULog", "topic", request)
