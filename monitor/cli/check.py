"""`spcmon check`: would the daemon start with these settings?"""

import os
import stat
from pathlib import Path
from typing import Annotated

import typer

from ..core.errors import InputError
from ..engine.model_folder import model_files
from ..service.settings.file import KafkaSettings, Settings, load_settings
from ..service.settings.models import LoadedChart, load_chart
from . import terminal
from .flags.settings import SETTINGS_FILE, ConfigFlag


def command(
    config: ConfigFlag = None,
    skip_secrets: Annotated[
        bool, typer.Option("--skip-secrets", help="Do not read passwords and certificates.")
    ] = False,
) -> None:
    """Check the settings, and every model, certificate and secret that they name. Connects to nothing."""
    config = config or SETTINGS_FILE
    settings = load_settings(config)
    kafka, charts, errors = settings.kafka, [], []
    try:
        if not skip_secrets:
            kafka.client_options()
        if settings.schema_registry and not skip_secrets:
            settings.schema_registry.schemas()
    except InputError as error:
        errors.append(str(error))
    for chart in settings.chart:
        try:
            charts.append(load_chart(chart, settings.limits))
        except InputError as error:
            errors.append(str(error))
    if errors:
        raise InputError(f"{config}: " + "; ".join(errors))
    if any(chart.topic for chart in settings.chart):
        terminal.say(f"Kafka   {kafka.bootstrap_servers} by {_login(kafka)}, in group {kafka.group_id}")
        terminal.say(f"Writes  {kafka.events_topic}, {kafka.rejected_topic} and {kafka.state_topic}")
    if any(chart.file for chart in settings.chart):
        terminal.say(f"Writes  {', '.join(str(path) for _, path in settings.files if path)}")
    terminal.say(f"HTTP    {settings.http.listen}")
    for loaded in charts:
        terminal.say(f"Chart   {loaded.settings.name} on {loaded.settings.origin}: {_describe(loaded)}")
    if (kafka.security_protocol, kafka.sasl_mechanism) == ("SASL_PLAINTEXT", "PLAIN"):
        terminal.warn("PLAIN without TLS sends the password in the clear")
    if (kafka.security_protocol, kafka.sasl_mechanism) == ("SASL_PLAINTEXT", "OAUTHBEARER"):
        terminal.warn("OAUTHBEARER without TLS sends the token in the clear")
    if private := _hidden_from_others(config, settings):
        terminal.warn(
            f"{private} is not readable by all. Root can read it, but a daemon that runs as another user, "
            "as under the systemd unit, may not"
        )
    terminal.say(f"{config} is OK")


def _hidden_from_others(config: Path, settings: Settings) -> Path | None:
    """The first such file. Only root's check says nothing of what the daemon's user may read."""
    if not hasattr(os, "geteuid") or os.geteuid():
        return None
    paths = [config, *(chart.model for chart in settings.chart if chart.model)]
    for folder in (chart.models for chart in settings.chart if chart.models):
        paths += [folder, *model_files(folder).values()]
    return next((path for path in paths if not path.stat().st_mode & stat.S_IROTH), None)


def _login(kafka: KafkaSettings) -> str:
    user = f" as {kafka.sasl_username}" if kafka.sasl_username else ""
    sasl = f" ({kafka.sasl_mechanism}{user})" if kafka.sasl_mechanism else ""
    return kafka.security_protocol + sasl


def _describe(loaded: LoadedChart) -> str:
    models = loaded.models
    facts = [models.kind]
    if models.inputs.columns:
        facts.append(f"{len(models.inputs.columns):,} sensors")
    if models.by_stream:
        facts.append(f"own models for {len(models.by_stream):,} streams")
    if models.default is None:
        facts.append("other streams are rejected")
    elif models.default.fitted is None:
        facts.append(f"a new stream learns from {models.default.observations:,} observations")
    if layout := loaded.reading.layout:
        aligned = {} if layout.whole_rows else vars(loaded.reading.alignment)
        facts += [f"layout {layout.spec}", *(f"{name} {s:g} s" for name, s in aligned.items() if s)]
    return ", ".join([*facts, f"version {loaded.version}"])
