from functools import partial
from typing import Any

import numpy as np
from nptdms import TdmsFile

from amore._formats.groups import Group, Samples, join
from amore._formats.wire import Column, Request, Table


def _clock(channel: Any, siblings: list[Any], first_start: Any) -> tuple[float, float] | None:
    """The start and the step of a waveform, in seconds."""
    step = channel.properties.get("wf_increment")
    # LabVIEW gives plain arrays a step of 1, and their time is then a channel of its own.
    if not step or (step == 1 and any("time" in other.name.lower() or other.dtype.kind == "M" for other in siblings)):
        return None
    late = (channel.properties.get("wf_start_time", first_start) - first_start) / np.timedelta64(1, "s")
    return channel.properties.get("wf_start_offset", 0.0) + late, step


def _load(channels: list[Any], clock: tuple[float, float] | None) -> Samples:
    seconds = None if clock is None else clock[0] + clock[1] * np.arange(len(channels[0]), dtype=float)
    return seconds, [Column(one.name, one[:], str(one.properties.get("unit_string", ""))) for one in channels]


def read(request: Request) -> Table:
    with TdmsFile.open(request.path) as file:
        if file.file_status.incomplete_final_segment:
            request.warnings.append("the file was cut short; read what there is")
        starts = [one.properties.get("wf_start_time") for group in file.groups() for one in group.channels()]
        first_start = min((start for start in starts if start is not None), default=np.datetime64(0, "s"))
        alike: dict[tuple[str, int, tuple[float, float] | None], list[Any]] = {}
        for group in file.groups():
            channels = [one for one in group.channels() if len(one) > 0]
            request.leave_out([one.name for one in channels if one.dtype.kind == "c"], "they are complex")
            for one in channels:
                if one.dtype.kind != "c":
                    alike.setdefault((group.name, len(one), _clock(one, channels, first_start)), []).append(one)
        groups = [Group(name, rows, len(own), partial(_load, own, clock)) for (name, rows, clock), own in alike.items()]
        return join(groups, "TDMS", "group", request)
