"""`tody demo`, `tody init` and `tody run`."""

from contextlib import nullcontext
from importlib import import_module
from pathlib import Path
from typing import Annotated

import typer

from tody.cli.printing import ForceFlag, JsonFlag, print_json
from tody.errors import TodyError

commands = typer.Typer()
Out = Annotated[
    Path | None, typer.Option(metavar="DIR", help="The recording: a folder that is new or empty.")
]
Host = Annotated[
    str, typer.Option(help="Where the page listens. Beyond loopback it needs --token.")
]


def _web_port(typed: str) -> int:
    if not (typed.isdecimal() and len(typed) <= 5 and int(typed) <= 65535):
        raise typer.BadParameter(
            "give the page's port, from 0 to 65535. The board's is board.port in the rig file."
        )
    return int(typed)


WebPort = Annotated[
    int | None,
    typer.Option(parser=_web_port, metavar="N", help="The page's port: 8397, or any that is free."),
]
Token = Annotated[str | None, typer.Option(envvar="TODY_TOKEN", help="The page's password.")]
NoWeb = Annotated[bool, typer.Option("--no-web", help="Serve no page.")]


@commands.command()
def demo(
    duration: Annotated[float, typer.Option(metavar="S", help="Seconds to run.")] = 10,
    out: Out = None,
    video: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A movie of one animal, for the camera.")
    ] = None,
    scene: Annotated[
        str, typer.Option(metavar="2d|3d", help="3d: three animals fly before five cameras.")
    ] = "2d",
    host: Host = "127.0.0.1",
    port: WebPort = None,
    token: Token = None,
    no_web: NoWeb = False,
    as_json: JsonFlag = False,
) -> None:
    """Run a whole virtual rig, and summarise its recording.

    A virtual board triggers a camera. The animal's position goes to both DACs, entering the
    centre pulses an output, and two analog inputs are sampled.
    """
    if scene.lower() not in (("2d",) if video else ("2d", "3d")):
        raise typer.BadParameter("--scene is 2d or, without --video, 3d.")

    from tody.cli.serving import FirstRun, Page, serve
    from tody.recording.folder import new_folder
    from tody.rig.demo import BOARD_SIMULATION, demo_config
    from tody.rig.rig import Parts
    from tody.rig.space.demo import demo_config_3d

    first = FirstRun(out or new_folder(Path(), "tody-demo-"), duration)
    page = None if no_web else Page(host, port, token)
    with demo_config_3d() if scene.lower() == "3d" else nullcontext(demo_config(video)) as config:
        serve(config, None, Parts(BOARD_SIMULATION), first, page, as_json)


@commands.command()
def init(
    path: Annotated[Path, typer.Argument(help="The file to write.")] = Path("rig.toml"),
    force: ForceFlag = False,
) -> None:
    """Write a commented rig file that runs without hardware."""
    from tody.rig.demo import starter_text

    path = path / "rig.toml" if path.is_dir() else path
    try:
        with path.open("w" if force else "x", encoding="utf-8") as file:
            file.write(starter_text())
    except FileExistsError:
        raise TodyError(f"{path} exists already. Choose another name, or add --force.") from None
    print(f"Wrote {path}. Try it with: tody run {path} --duration 5")


@commands.command()
def run(
    rig_file: Annotated[Path, typer.Argument(metavar="RIG.toml", help="The rig file.")],
    duration: Annotated[float | None, typer.Option(metavar="S", help="Seconds to run.")] = None,
    frames: Annotated[
        int | None, typer.Option(metavar="N", min=1, help="Make exactly this many pulses.")
    ] = None,
    out: Out = None,
    preview: Annotated[
        bool, typer.Option("--preview", help="Start with outputs safe and nothing recorded.")
    ] = False,
    only_check: Annotated[
        bool, typer.Option("--check", help="Only validate the file; open nothing.")
    ] = False,
    host: Host = "127.0.0.1",
    port: WebPort = None,
    token: Token = None,
    no_web: NoWeb = False,
    as_json: JsonFlag = False,
) -> None:
    """Run a rig and record, until the time is over or Ctrl-C is pressed."""
    if preview and out:
        raise typer.BadParameter("A preview stores nothing, so leave out --out.")

    from tody.rig.config import check_needs_are_met, load_rig

    config = load_rig(rig_file)
    if only_check:
        check_needs_are_met(config)
        if any(camera.node for camera in config.settings.cameras.values()):
            import_module("tody.cluster")  # It names the libraries that it lacks.
        print_json({"ok": True}) if as_json else print(f"{rig_file} is valid.")
        return

    from tody.cli.serving import FirstRun, Page, serve
    from tody.recording.folder import new_folder
    from tody.rig.rig import Parts

    folder = None if preview else out or new_folder(config.settings.recording.folder)
    page = None if no_web else Page(host, port, token)
    serve(config, rig_file, Parts(), FirstRun(folder, duration, frames), page, as_json)
