"""Each format is written here by its own library, and read by `amore.read`, `fit` and the installed amore-run."""

import json
import pickle
import struct
import subprocess
import sys

import h5py
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import amore
from amore import _formats

T = np.arange(40) * 0.25
X, Y = np.cos(T), np.sin(T)


def write_parquet(path):
    stamps = pd.Timestamp("2024-01-31", tz="Europe/Paris") + pd.to_timedelta(T, "s")
    pd.DataFrame({"x": X, "y": Y, "note": "fine"}, index=stamps).to_parquet(path)


def write_tdms(path, groups=(("run", 0.25, {"x": X, "y": Y}),)):
    from nptdms import ChannelObject, TdmsWriter

    with TdmsWriter(path) as writer:
        for group, step, channels in groups:
            properties = {"wf_increment": step, "unit_string": "m"}
            writer.write_segment([ChannelObject(group, *channel, properties) for channel in channels.items()])


def write_mdf(path, *more):
    from asammdf import MDF, Signal

    with MDF() as file, open(path, "wb") as stream:
        file.append([Signal(X, T, name="x"), Signal(Y, T, name="y")])
        for signal in more:
            file.append([Signal(**signal)])
        file.save(stream)


def write_ulog(path, topics=("pose",)):
    def message(kind, content):
        return struct.pack("<Hc", len(content), kind) + content

    parts = [b"ULog\x01\x12\x35\x01" + bytes(8)]
    parts += [message(b"F", f"{topic}:uint64_t timestamp;double x;double y;".encode()) for topic in topics]
    for i, topic in enumerate(topics):
        parts.append(message(b"A", struct.pack("<BH", 0, i) + topic.encode()))
        parts += [
            message(b"D", struct.pack("<HQdd", i, int(t * 1e6) + i, x, y)) for t, x, y in zip(T, X, Y, strict=True)
        ]
    path.write_bytes(b"".join(parts))


def write_mcap(path):
    from mcap_ros2.writer import Writer

    with open(path, "wb") as stream:
        writer = Writer(stream, chunk_size=300)
        schema = writer.register_msgdef("test_msgs/Point", "float64 x\nfloat64 y")
        for t, x, y in zip(T, X, Y, strict=True):
            writer.write_message("/pose", schema, {"x": x, "y": y}, log_time=1_700_000_000 * 10**9 + int(t * 1e9))
        writer.finish()


def write_hdf5(path):
    with h5py.File(path, "w", userblock_size=1024) as file:
        file.update(time=T, x=X, y=Y)


WRITERS = [write_parquet, write_tdms, write_mdf, write_ulog, write_mcap, write_hdf5]


@pytest.mark.parametrize("write", WRITERS)
def test_every_format_gives_the_same_table_whatever_the_file_is_called(write, tmp_path, amore_run):
    path = tmp_path / "recording.dat"
    write(path)
    (tmp_path / "numpy.py").write_text("raise SystemExit")
    read = amore.read(path)
    assert list(read) == ["series", "t", "x", "y"]
    assert_allclose([read["t"], read["x"], read["y"]], [T, X, Y], atol=1e-12)
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(tmp_path)
        amore_run(path, "-t", "convert", "-o", "out")
    assert_array_equal(pd.read_csv(tmp_path / "out/data.csv", float_precision="round_trip"), pd.DataFrame(read))


@pytest.mark.parametrize("write", WRITERS)
def test_a_damaged_file_is_refused_in_words(write, tmp_path):
    path = tmp_path / "recording.dat"
    write(path)
    start = 1032 if write is write_hdf5 else 8
    path.write_bytes(path.read_bytes()[:start] + bytes(range(128, 256)))
    with pytest.raises(amore.InputError, match=r"^\S*recording\.dat: [ -\[\]-~]*$"):
        amore.read(path)


@pytest.mark.parametrize("write", WRITERS[:-1])
def test_the_limits_hold(write, tmp_path):
    write(tmp_path / "file")
    arguments = [write.__name__.removeprefix("write_"), tmp_path / "file", "", 100, 100]
    assert _formats.serve([str(word).encode() for word in arguments]).endswith(b"bytes unpacked; the limit is 100")


def test_fit_takes_such_files(tmp_path):
    write_parquet(tmp_path / "circle.parquet")
    model = amore.Amore(modes=1, degree=1).fit(tmp_path / "circle.parquet")
    assert_allclose(model.coefficients_[0], [[0, 0, -1], [0, 1, 0]], atol=1e-2)


def test_a_missing_library_and_a_pickle_are_named(tmp_path, monkeypatch, amore_run):
    write_ulog(tmp_path / "flight.ulg")
    monkeypatch.setitem(sys.modules, "pyulog", None)
    monkeypatch.delitem(sys.modules, "amore._formats.ulog", raising=False)
    with pytest.raises(amore.InputError, match=r"needs pyulog; run `pip install 'amore-dynamics\[ulog\]'`"):
        amore.read(tmp_path / "flight.ulg")
    (tmp_path / "frame.pkl").write_bytes(pickle.dumps(X))
    with pytest.raises(subprocess.CalledProcessError) as refused:
        amore_run(tmp_path / "frame.pkl")
    assert refused.value.returncode == 2 and "never opened" in refused.value.stderr


def test_topics_are_chosen_by_name_and_no_sample_is_invented(tmp_path):
    write_ulog(tmp_path / "flight.ulg", ["pose", "goal"])
    with pytest.raises(amore.InputError, match="set data.array to the topic .*'goal', 'pose'"):
        amore.read(tmp_path / "flight.ulg")
    assert_array_equal(amore.read(tmp_path / "flight.ulg", array="goal")["x"], X)
    both = amore.read(tmp_path / "flight.ulg", array="pose,go*", states=["pose.x"], inputs=["goal.y"])
    assert_array_equal(both["pose.x"], np.ravel([X, X + np.nan], "F"))
    assert_array_equal(both["goal.y"], np.ravel([Y + np.nan, Y], "F"))


def test_channels_at_different_rates_share_one_time(tmp_path):
    write_mdf(tmp_path / "a.mf4", dict(samples=X[:20], timestamps=T[::2], name="z", invalidation_bits=T[:20] == 0.25))
    assert_array_equal(amore.read(tmp_path / "a.mf4")["z"][:5], [X[0], np.nan, np.nan, np.nan, X[2]])
    write_tdms(tmp_path / "a.tdms", [("run", 0.25, {"x": X}), ("run", 0.5, {"y": Y[::2].copy()})])
    read = amore.read(tmp_path / "a.tdms")
    assert_array_equal(read["y"], np.where(T % 0.5 == 0, Y, np.nan))
    assert "States: 'x' in m, 'y' in m" in read.facts
    write_tdms(tmp_path / "a.tdms", [("cold", 0.25, {"x": X}), ("warm", 0.25, {"x": Y})])
    with pytest.raises(amore.InputError, match="data.array"):
        amore.read(tmp_path / "a.tdms")


def test_mcap_messages_are_flattened_and_a_cut_recording_is_read(tmp_path):
    from google.protobuf.duration_pb2 import Duration
    from mcap.writer import Writer
    from mcap_protobuf.schema import register_schema

    with open(tmp_path / "a.mcap", "wb") as stream:
        writer = Writer(stream)
        writer.start()
        pose = writer.register_channel("pose", "json", 0)
        lag = writer.register_channel("lag", "protobuf", register_schema(writer, Duration))
        for i, (x, y) in enumerate(zip(X, Y, strict=True)):
            writer.add_message(pose, i, json.dumps({"at": {"p": [x, y]}, "scan": [0] * 99}).encode(), i)
            writer.add_message(lag, i, Duration(nanos=i * i % 37).SerializeToString(), i)
        writer.finish()
    with pytest.warns(UserWarning, match="left out 'scan'"):
        read = amore.read(tmp_path / "a.mcap")
    assert_array_equal([read["pose.at.p[1]"], read["lag.nanos"]], [Y, np.arange(40) ** 2 % 37])

    write_mcap(tmp_path / "a.mcap")
    whole = (tmp_path / "a.mcap").read_bytes()
    (tmp_path / "a.mcap").write_bytes(whole[: len(whole) // 2])
    with pytest.warns(UserWarning, match="cut short"):
        part = amore.read(tmp_path / "a.mcap")["x"]
    assert 10 < len(part) < 40 and list(part) == list(X[: len(part)])


def test_hdf5_groups_records_and_scales(tmp_path):
    path = tmp_path / "a.h5"
    with h5py.File(path, "w") as file:
        for rows in (40, 30):
            file.create_group(f"run{rows}").update(t=T[:rows], p=np.c_[X, Y][:rows], loop=file["/"])
        file["log"] = np.rec.fromarrays([T, X], names="time,x")
        file["packed"] = np.array([2, -99, 6, 3], np.int16)
        file["packed"].attrs.update(scale_factor=0.5, add_offset=1, _FillValue=-99, units="K")
        file.create_dataset("huge", (2**40,), float, chunks=(1024,))
    assert_array_equal(amore.read(path, array="/run30")["run30.p2"], Y[:30])
    assert_array_equal(amore.read(path, array="run*")["series"], [0] * 30 + [1] * 40)
    assert_array_equal(pd.DataFrame(amore.read(path, array="log"))[["t", "log.x"]].T, [T, X])
    packed = amore.read(path, array="packed", dt=1)
    assert_array_equal(packed["packed"], [2, np.nan, 4, 2.5])
    assert "States: 'packed' in K" in packed.facts
    with pytest.raises(amore.InputError, match="the limit is"):
        amore.read(path, array="huge")


def test_matlab_7_3_from_another_writer(tmp_path):
    def put(group, name, kind, values):
        group[name] = values
        group[name].attrs["MATLAB_class"] = np.bytes_(kind)  # Padded with NUL, where MATLAB ends it with one.
        return group[name]

    path = tmp_path / "a.mat"
    with h5py.File(path, "w", userblock_size=512) as file:
        hidden, runs = file.create_group("#refs#"), file.create_group("run")
        runs.attrs["MATLAB_class"] = np.bytes_("struct")
        for name, values in {"t": T[None], "p": np.array([X, Y])}.items():
            parts = [put(hidden, f"{name}{rows}", "double", values[:, :rows]).ref for rows in (40, 30)]
            runs[name] = np.array(parts, h5py.ref_dtype)[:, None]
        put(file, "results", "table", np.arange(60, dtype=np.uint32)[None]).attrs["MATLAB_object_decode"] = 3
    with open(path, "r+b") as stream:
        stream.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
    with pytest.warns(UserWarning, match="'results' .a MATLAB object"):
        read = amore.read(path)
    assert_array_equal([read["t"], read["run.p2"]], np.c_[[T, Y], [T[:30], Y[:30]]])
