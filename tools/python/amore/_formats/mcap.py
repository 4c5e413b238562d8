import json
import struct
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import zstandard
from mcap.exceptions import EndOfFile
from mcap.records import Channel, Chunk, Message, Schema
from mcap.stream_reader import StreamReader, breakup_chunk
from mcap_protobuf.decoder import DecoderFactory as ProtobufDecoders
from mcap_ros2.decoder import DecoderFactory as Ros2Decoders

from amore._formats.groups import Group, Samples, join
from amore._formats.wire import Column, Refusal, Request, Table

LONGEST_ARRAY = 64  # A longer one is an image, a scan or a map.
CUT_SHORT = "the file was cut short; read what there is"


def _records(request: Request) -> Iterator[Any]:
    """In the file's order, which needs no index, so that a recording that was cut short can be read too."""
    with open(request.path, "rb") as file:
        try:
            for record in StreamReader(file, emit_chunks=True).records:
                if not isinstance(record, Chunk):
                    yield record
                    continue
                request.check_bytes(record.uncompressed_size)
                if record.compression == "zstd":
                    request.check_bytes(zstandard.frame_content_size(record.data))
                yield from breakup_chunk(record, validate_crc=True)
        except (EndOfFile, struct.error, zstandard.ZstdError):
            if file.read(1):
                raise
            if CUT_SHORT not in request.warnings:
                request.warnings.append(CUT_SHORT)


def _decoder(channel: Channel, schema: Schema | None) -> Callable[[bytes], Any]:
    if channel.message_encoding == "json":
        return json.loads
    for factory in (Ros2Decoders(), ProtobufDecoders()):
        if decoder := factory.decoder_for(channel.message_encoding, schema):
            return decoder
    raise Refusal(
        f"the topic {channel.topic!r} is encoded as {channel.message_encoding!r}, not as cdr, protobuf or json"
    )


def _leaves(value: Any, name: str, unread: set[str]) -> Iterator[tuple[str, Any]]:
    if value is None or isinstance(value, int | float | str):
        yield name or "value", value
    elif isinstance(value, bytes) or (isinstance(value, Sequence) and len(value) > LONGEST_ARRAY):
        unread.add(name)
    elif isinstance(value, Sequence):
        for i, item in enumerate(value):
            yield from _leaves(item, f"{name}[{i}]", unread)
    else:
        if isinstance(value, Mapping):
            fields = value
        elif hasattr(value, "DESCRIPTOR"):
            present = [
                f.name
                for f in value.DESCRIPTOR.fields
                if not (f.message_type and f.has_presence) or value.HasField(f.name)
            ]
            fields = {key: getattr(value, key) for key in present}
        else:
            fields = {key: getattr(value, key) for key in value.__slots__}
        for key, item in fields.items():
            yield from _leaves(item, f"{name}.{key}" if name else key, unread)


def _load(request: Request, channels: list[tuple[Channel, Schema | None]], start: int) -> Samples:
    decoders = {channel.id: _decoder(channel, schema) for channel, schema in channels}
    times: list[int] = []
    fields: dict[str, list[Any]] = {}
    unread: set[str] = set()
    for record in _records(request):
        if not isinstance(record, Message) or record.channel_id not in decoders:
            continue
        for name, value in _leaves(decoders[record.channel_id](record.data), "", unread):
            cells = fields.setdefault(name, [])
            request.check_size(len(times) + 1, len(fields))
            cells[len(times) :] = []
            cells += [None] * (len(times) - len(cells)) + [value]
        times.append(record.log_time - start)
    request.leave_out(sorted(unread), f"they hold bytes, or over {LONGEST_ARRAY} values")
    columns = []
    for name, cells in fields.items():
        cells += [None] * (len(times) - len(cells))
        columns.append(Column(name, np.array(cells, object if any(isinstance(cell, str) for cell in cells) else float)))
    return np.array(times) / 1e9, columns


def read(request: Request) -> Table:
    schemas: dict[int, Schema] = {}
    channels: dict[int, Channel] = {}
    counts: Counter[int] = Counter()
    start = 2**64
    for record in _records(request):
        if isinstance(record, Schema):
            schemas[record.id] = record
        elif isinstance(record, Channel):
            channels[record.id] = record
        elif isinstance(record, Message):
            counts[record.channel_id] += 1
            start = min(start, record.log_time)
    topics: dict[str, list[tuple[Channel, Schema | None]]] = {}
    for channel in channels.values():
        topics.setdefault(channel.topic, []).append((channel, schemas.get(channel.schema_id)))
    groups = [
        Group(topic, sum(counts[channel.id] for channel, _ in own), 1, partial(_load, request, own, start))
        for topic, own in topics.items()
    ]
    return join(groups, "MCAP", "topic", request)
