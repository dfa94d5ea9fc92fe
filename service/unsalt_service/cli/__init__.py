"""The `unsalt` command. Each subcommand imports what it needs, so that help answers at once."""

import atexit
import gc
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Annotated

import typer

import unsalt
from unsalt_service.cli.denoise import denoise
from unsalt_service.cli.detect import detect
from unsalt_service.cli.flags import TakesInputs
from unsalt_service.work import compiler

if TYPE_CHECKING:
    from unsalt_service.settings import Settings

app = typer.Typer(
    help="Remove impulse noise from images.",
    no_args_is_help=True,
    context_settings={"help_option_names": ["-h", "--help"]},
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
)
app.command(cls=TakesInputs)(denoise)
app.command(cls=TakesInputs)(detect)


def _show_version(asked: bool) -> None:
    if asked:
        typer.echo(f"unsalt {unsalt.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option(
            "--version", callback=_show_version, is_eager=True, help="Show the version and exit."
        ),
    ] = False,
) -> None:
    pass


@app.command()
def serve(
    host: Annotated[
        str | None,
        typer.Option(metavar="ADDRESS", help="The address to listen on.  [default: 127.0.0.1]"),
    ] = None,
    port: Annotated[
        int | None, typer.Option(metavar="NUMBER", help="The port.  [default: 8000]")
    ] = None,
) -> None:
    """Run the HTTP service. Its settings are UNSALT_* variables, or lines of ./.env."""
    from unsalt_service.api import server

    with _configured(host=host, port=port) as settings:
        server.serve(settings)


@app.command()
def worker(
    device: Annotated[int, typer.Option(min=0, metavar="NUMBER", help="The GPU to use.")] = 0,
) -> None:
    """Run jobs from the broker at UNSALT_BROKER_URL. Start one for each GPU."""
    from unsalt_service.work.dispatch import cluster_module

    with _configured() as settings:
        cluster_module().serve(settings, device)


@app.command()
def doctor() -> None:
    """Say which back ends work on this host, and why the others do not."""
    reasons = unsalt.check_backends()
    for name, reason in reasons.items():
        typer.echo(f"{name:6} {reason or 'works'}")
    typer.echo(f"auto   uses {next(name for name in reasons if reasons[name] is None)}")


@contextmanager
def _configured(**overrides: object) -> Iterator["Settings"]:
    from unsalt_service import garbage, logs, settings

    gc.set_threshold(700)  # Python's own again, since this process is going to last
    garbage.share_arenas()
    try:
        environment = settings.Environment.read(settings.Settings.model_fields)
        loaded = settings.load(environment, **overrides)
        logs.configure(loaded)
        if environment.file:
            logs.log.info("read %s; the environment wins over it", environment.file)
        for warning in environment.warnings:
            logs.log.warning("%s", warning)
        yield loaded
    except settings.BadSetting as error:
        typer.echo(f"unsalt: bad setting {error}", err=True)
        raise typer.Exit(2) from None


def main() -> None:
    # Imports make most of this process's objects. Collecting among them, and again at exit, would
    # take a tenth of a short run.
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)
    compiler.provide_cache()
    app()
