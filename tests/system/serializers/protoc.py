"""Compiles .proto files."""

import tempfile
from pathlib import Path

import grpc_tools.protoc
from google.protobuf import descriptor_pb2, descriptor_pool, message_factory


def compile_files(files, message):
    """Returns the message's class, and the descriptors of all files."""
    with tempfile.TemporaryDirectory() as folder:
        for name, text in files.items():
            (Path(folder) / name).write_text(text)
        known, out = Path(grpc_tools.__file__).parent / "_proto", Path(folder) / "out"
        flags = [f"-I{folder}", f"-I{known}", "--include_imports", f"-o{out}"]
        assert grpc_tools.protoc.main(["protoc", *flags, *files]) == 0
        descriptors = descriptor_pb2.FileDescriptorSet.FromString(out.read_bytes())
    pool = descriptor_pool.DescriptorPool()
    for file in descriptors.file:
        pool.Add(file)
    return message_factory.GetMessageClass(pool.FindMessageTypeByName(message)), descriptors
