"""Follows the Dockerfile with no Docker engine.

A folder stands for the image's root, and each `/.../lmpcast` path is moved under it. This
machine's Python and shell stand for the base image. The sources come with CRLF
line ends, as a checkout on Windows may have them. Every stage starts from an empty root at the
same place, so only what the last one copies is left to run.
"""

import json
import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path
from string import Template

from tests.deploy.tools import ROOT, library, output_of

_OWN_PATH = re.compile(r"/(opt|usr/src|var/lib|var/cache|etc)/lmpcast")
_FOR_DOWNLOADS = re.compile(r"PIP_.*|SSL_CERT_.*|.*_proxy", re.IGNORECASE)
_IS_ROOT = hasattr(os, "geteuid") and os.geteuid() == 0


class Image:
    def __init__(self, folder):
        self._folder, self.root, self._stage = folder, folder / "root", None
        (folder / "base").mkdir()
        (folder / "base/python").symlink_to(Path(sys.executable).resolve())
        self.settings = {}  # the instructions that only describe the image
        with (ROOT / "Dockerfile").open("rb") as file:
            for step in library("dockerfile_parse").DockerfileParser(fileobj=file).structure:
                self._follow(step["instruction"], self.place(step["value"]))
        shutil.rmtree(folder / "build")
        self._lock()

    def place(self, text):
        return _OWN_PATH.sub(lambda path: f"{self.root}{path[0]}", text)

    def command(self, instruction):
        """Only the JSON form parses. The other puts a shell between the process and signals."""
        text = self.settings[instruction]
        return json.loads(text[text.index("[") :])

    def start(self, command, environment, **options):
        """As the image's user, who can write to nothing but its volumes."""
        if _IS_ROOT:
            user, group = self.settings["USER"].split(":")
            # This machine's Python and the test's folder may be where only root can look.
            reading = [f"--{caps}-caps=+dac_read_search" for caps in ("inh", "ambient")]
            reading.append("--securebits=+no_setuid_fixup")  # for access(2) as well
            switch = (f"--reuid={user}", f"--regid={group}", "--clear-groups", *reading)
            command = ["setpriv", *switch, *command]
        environment = self.environment | {"HOME": str(self.root)} | environment
        return subprocess.Popen(command, env=environment, cwd=self._cwd, text=True, **options)

    def remove(self):
        output_of("chmod", "-R", "u+w", self._folder)
        shutil.rmtree(self._folder)

    def _follow(self, instruction, value):
        match instruction:
            case "FROM":
                if self._stage:
                    self.root.rename(self._folder / self._stage)
                self._stage, self._cwd = value.split()[-1], self.root
                self.environment = {"PATH": f"{self._folder / 'base'}:/usr/bin:/bin"}
                self.root.mkdir()
            case "ENV":
                pairs = (pair.split("=", 1) for pair in shlex.split(value))
                self.environment |= {
                    name: Template(text).substitute(self.environment) for name, text in pairs
                }
            case "WORKDIR":
                self._cwd = Path(value)
                self._cwd.mkdir(parents=True, exist_ok=True)
            case "RUN":
                outside = {n: v for n, v in os.environ.items() if _FOR_DOWNLOADS.fullmatch(n)}
                output_of("sh", "-c", value, cwd=self._cwd, env=outside | self.environment)
            case "COPY":
                self._copy(value.split())
            case "USER" | "VOLUME" | "EXPOSE" | "HEALTHCHECK" | "ENTRYPOINT" | "CMD":
                self.settings[instruction] = value
            case _:
                assert instruction in ("ARG", "LABEL", "COMMENT"), f"cannot follow {instruction}"

    def _copy(self, words):
        flags = dict(word.split("=") for word in words if word.startswith("--"))
        *names, target = words[len(flags) :]
        target = self._cwd / target
        for name in names:
            if stage := flags.get("--from"):
                source, ignored = self._folder / stage / Path(name).relative_to(self.root), None
            else:
                assert f"!{name.rstrip('/')}" in (ROOT / ".dockerignore").read_text().split()
                source, ignored = ROOT / name, shutil.ignore_patterns("__pycache__")
            copy = _as_in_a_layer if stage else _as_from_windows
            if source.is_dir():
                shutil.copytree(source, target, True, ignored, copy, dirs_exist_ok=True)
            else:
                copy(source, target / source.name if target.is_dir() else target)
        if "--chown" in flags and _IS_ROOT:
            output_of("chown", "-R", flags["--chown"], target)

    def _lock(self):
        output_of("chmod", "-R", "a-w", self.root)
        output_of("chmod", "u+w", *self.command("VOLUME"))


def _as_from_windows(source, target):
    _as_in_a_layer(source, target)
    if b"\0" not in (data := Path(source).read_bytes()):
        stamp = Path(target).stat().st_mtime
        Path(target).write_bytes(data.replace(b"\r\n", b"\n").replace(b"\n", b"\r\n"))
        os.utime(target, (stamp, stamp))


def _as_in_a_layer(source, target):
    """A layer keeps only whole seconds."""
    shutil.copy(source, target)
    os.utime(target, (int(Path(source).stat().st_mtime),) * 2)
