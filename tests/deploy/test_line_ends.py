"""A checkout by a git that prefers CRLF, as on Windows. test_image.py builds from CRLF files."""

import shutil
import subprocess

from tests.deploy.tools import ROOT, output_of

SCRIPTS = ("deploy/image/with-kernels", ".ci/run", "Makefile")
DATA = ("tests/data/checkpoint-v1.msgpack", "tests/data/dictionary-v1.snapshot")


def test_scripts_and_stored_data_come_out_unchanged_and_the_entry_point_starts(tmp_path):
    for name in (".gitattributes", *SCRIPTS, *DATA):
        (copy := tmp_path / "repository" / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(ROOT / name, copy)
    git = ("git", "-C", tmp_path / "repository", "-c", "core.autocrlf=true")
    for command in (["init"], ["add", "."], ["checkout-index", "-a", f"--prefix={tmp_path}/out/"]):
        output_of(*git, *command)
    for name in (*SCRIPTS, *DATA):
        assert (tmp_path / "out" / name).read_bytes() == (ROOT / name).read_bytes(), name
    command = ["sh", tmp_path / "out" / SCRIPTS[0], "echo", "started"]
    settings = {"LMPCAST_KERNEL_DIR": str(tmp_path), "PATH": "/usr/bin:/bin"}
    assert subprocess.run(command, env=settings, capture_output=True).stdout == b"started\n"
