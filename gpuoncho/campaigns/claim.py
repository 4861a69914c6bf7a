"""Takes a folder for a campaign, or for one share of it, and keeps others out."""

import re
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from gpuoncho.campaigns.design import Design
from gpuoncho.campaigns.folder import Folder, Stage, describe_in, empty, is_campaign, publish, runs_with_news
from gpuoncho.campaigns.locks import Busy, locked
from gpuoncho.errors import InputError, log
from gpuoncho.formats.safe_writing import FileName
from gpuoncho.formats.table_reading.skipped import spans
from gpuoncho.formats.text_files import expanded_path

# The first is held by a whole campaign, and the second for a moment by any that starts. Each share has its own.
WHOLE, STARTING = ".lock", ".lock-starting"
DRAFTS = ".*.part"
MAX_SHARES, PATIENCE_SECONDS = 100_000, 1800


class Shard(NamedTuple):
    """The Kth of N shares of a plan's parts, counting from 1."""

    number: int
    of: int

    @classmethod
    def given(cls, value: Any) -> "Shard":
        text = "/".join(map(str, value)) if isinstance(value, tuple | list) else str(value)
        found = re.fullmatch(r"\s*([0-9]{1,9})\s*/\s*([0-9]{1,9})\s*", text)
        if not (found and 1 <= int(found[1]) <= int(found[2]) <= MAX_SHARES):
            raise InputError(
                f"shard is {value!r}, but must be K/N with K from 1 to N, as in 2/8 for the second of eight."
            )
        return cls(int(found[1]), int(found[2]))

    def __str__(self) -> str:
        return f"shard {self.number} of {self.of}"

    def has(self, part: int) -> bool:
        return part % self.of == self.number - 1

    def lock_in(self, folder: Path) -> Path:
        return folder / f".lock-{self.number}-of-{self.of}"


def parts_left(stage: Stage, shard: Shard | None) -> Iterator[int]:
    return (part for part in stage.unfinished() if not shard or shard.has(part))


def _shards_begun(folder: Path) -> list[Shard]:
    """The latest last."""
    files = sorted(folder.glob(".lock-*-of-*"), key=lambda file: file.stat().st_mtime)
    return [
        Shard(int(found[1]), int(found[2]))
        for file in files
        if (found := re.fullmatch(r".lock-(\d+)-of-(\d+)", file.name))
    ]


def missing_shares(folder: Folder) -> str:
    """A sentence, if it was run in shards and some are unfinished."""
    for _, count in _shards_begun(folder.path)[-1:]:
        if missing := sorted({part % count + 1 for _, part in folder.unfinished()}):
            named = f"Shards {spans(missing)} of {count} are" if missing[1:] else f"Shard {missing[0]} of {count} is"
            return f"{named} unfinished."
    return ""


def _in_turn(lock: Path, held: ExitStack) -> None:
    deadline = time.monotonic() + PATIENCE_SECONDS
    while True:
        try:
            return held.enter_context(locked(lock))
        except Busy:
            if time.monotonic() > deadline:
                raise
            time.sleep(0.05)


def _lock(name: FileName, shard: Shard | None, held: ExitStack, starting: ExitStack) -> None:
    path, other = expanded_path(name), None
    try:
        if str(name) == "-" or path.is_file():
            raise InputError(f"{name}: is not a folder. A campaign needs one to itself.")
        path.mkdir(parents=True, exist_ok=True)
        others = [each for each in path.iterdir() if not any(map(each.match, (".lock*", "lost+found", DRAFTS)))]
        if others and not is_campaign(path):
            raise InputError(
                f"{name}: holds other files, such as {others[0].name}. Give a campaign a folder of its own."
            )
        _in_turn(path / STARTING, starting)
        (starting if shard else held).enter_context(locked(path / WHOLE))
        for other in [shard] if shard else _shards_begun(path):
            with ExitStack() as looking:
                (held if shard else looking).enter_context(locked(other.lock_in(path)))
        if shard:
            shard.lock_in(path).touch()
    except Busy as holder:
        raise InputError(
            f"{name}: {other or 'another campaign'} is running in it{holder}. Wait for that one, or stop it."
        ) from None
    except OSError as error:
        raise InputError(f"{name}: cannot be written ({error.strerror}). Choose another folder.") from None


def _go_on(folder: Folder, design: Design, runs_in_a_part: Callable[[int], int]) -> None:
    base, growth = folder.continued_by(design)
    for stage in folder.stages[len(base.stages) :]:
        for part in range(stage.parts):
            stage.part_path(part, whole=False).unlink(missing_ok=True)
    if growth:
        describe_in(folder.path, design, runs_in_a_part(len(runs_with_news(growth))), (base, growth))
        log.info("The plan has grown. Only the new work is run.")
    elif base is not folder:
        publish(folder.path, base.description)
        log.info("The campaign is back as it was before the plan was extended.")


@contextmanager
def locked_folder(
    name: FileName, design: Design, runs_in_a_part: Callable[[int], int], overwrite: bool, shard: Shard | None = None
) -> Iterator[Folder]:
    """`runs_in_a_part` takes the number of runs that there are to do."""
    path = expanded_path(name)
    with ExitStack() as held:
        with ExitStack() as starting:
            _lock(name, shard, held, starting)
            if overwrite:
                empty(path)
                for each in _shards_begun(path):
                    each.lock_in(path).unlink()
            if overwrite or not is_campaign(path):
                describe_in(path, design, runs_in_a_part(design.runs))
            else:
                _go_on(Folder(name), design, runs_in_a_part)
            for inner in (path, path / "parts"):
                inner.mkdir(exist_ok=True)
                for draft in () if shard else inner.glob(DRAFTS):  # another share may be writing them
                    draft.unlink()
        yield Folder(name)
