"""`python -m lmpcast.streamer.schemas FOLDER` writes the schema files."""

from pathlib import Path

import typer

from lmpcast.streamer.schemas.documents import documents


def write_schemas(folder: Path) -> None:
    """Write a JSON Schema for each message, and asyncapi.json."""
    folder.mkdir(parents=True, exist_ok=True)
    for name, text in documents().items():
        (folder / name).write_bytes(text.encode())


if __name__ == "__main__":
    typer.run(write_schemas)
