"""Completes a recording from its nodes' journals, at its end or at any time after."""

import shutil
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from tody.cluster import messages
from tody.cluster.link import Link
from tody.cluster.merge import Fetched, merge
from tody.cluster.session import explain, read_json
from tody.errors import TodyError
from tody.recording import schema
from tody.recording.folder import is_being_written
from tody.recording.outline import Outline
from tody.recording.recorder import Recorder
from tody.recording.seal import Progress, seal


def expect(recorder: Recorder, runs: Mapping[str, messages.RunOrder]) -> None:
    """Say at the start what the recording will lack, so that it says so after a crash too."""
    facts = {
        node: {"run": run.name, "journals": {}, "collected": False} for node, run in runs.items()
    }
    recorder.describe(nodes=facts, incomplete=_sentences(facts))


def expect_journal(recorder: Recorder, node: str, journal: str) -> None:
    recorder.describe(nodes={node: {"journals": {journal: True}}})


def lacking_nodes(folder: Path) -> set[str]:
    if is_being_written(folder):
        raise TodyError(f"{folder} is still being written. Its daemon completes it at its end.")
    journal = _journal_of(folder)
    return set(_lacking(Outline(journal))) if journal else set()


def complete(
    folder: Path, links: Mapping[str, Link], progress: Progress | None
) -> dict[str, TodyError]:
    """Take in what the nodes can give, and seal. Returns why each of the others could not."""
    if not (journal := _journal_of(folder)):
        return {}
    outline, fetched = Outline(journal), {}
    lacking, failures = _lacking(outline), dict[str, TodyError]()
    # Always the same name, so that what a crash left here goes with the next attempt.
    scratch = folder / f"{schema.JOURNAL_FILE}.nodes"
    try:
        scratch.mkdir(exist_ok=True)
        for node, facts in lacking.items():
            try:
                if node not in links:
                    raise TodyError(f"The rig file has no node {node}. Give the one that has.")
                fetched[node] = _fetch(links[node], facts, outline, scratch)
            except TodyError as error:
                failures[node] = error
        if fetched:
            done = {node: {"collected": True} for node in fetched}
            facts = {"nodes": done, "incomplete": _sentences(failures)}
            merge(journal, outline, fetched, facts, scratch).replace(folder / schema.JOURNAL_FILE)
    except OSError as error:
        failures = dict.fromkeys(lacking, TodyError(explain(error)))
    finally:
        shutil.rmtree(scratch, ignore_errors=True)
    if seal(folder, progress) and not failures:
        (folder / schema.KEPT_JOURNAL_FILE).unlink(missing_ok=True)
    return failures


def _journal_of(folder: Path) -> Path | None:
    paths = folder / schema.JOURNAL_FILE, folder / schema.KEPT_JOURNAL_FILE
    return next(filter(Path.is_file, paths), None)


def _lacking(outline: Outline) -> dict[str, Any]:
    nodes = outline.description.get("nodes", {})
    return {node: facts for node, facts in nodes.items() if not facts["collected"]}


def _sentences(nodes: Iterable[str]) -> list[str]:
    return [
        f"It lacks the journal of node {node}, and has only what that node sent live. With the "
        "node running, run: tody collect RIG.toml RECORDING"
        for node in nodes
    ]


def _fetch(link: Link, facts: Mapping[str, Any], outline: Outline, scratch: Path) -> Fetched:
    run, description = facts["run"], outline.description
    pulses = (description.get("trigger") or {}).get("pulses")
    end = messages.End(run=run, pulses=pulses, crashed="ending" not in description)
    holdings = read_json(messages.Holdings, link.ask("do/end", end))
    if lost := facts["journals"].keys() - holdings.journal_bytes.keys():
        raise TodyError(
            f"Node {link.node} has no {min(lost)} in {holdings.folder}. Start it with the same "
            "--folder as then."
        )
    journals = []
    for name, size_bytes in holdings.journal_bytes.items():
        journals.append(scratch / f"{link.node}-{name}")
        with journals[-1].open("wb") as file:
            while file.tell() < size_bytes:
                read = messages.Read(run=run, journal=name, offset_bytes=file.tell())
                if not file.write(link.ask("do/read", read)):
                    raise TodyError(f"{name} on node {link.node} has shrunk. Check its disk.")
    return Fetched(holdings, journals)
