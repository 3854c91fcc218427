"""The broker's login for a rehearsal."""

from __future__ import annotations

from pathlib import Path

from heatflex.errors import InputError
from heatflex.site.mqtt import Mqtt


def with_login_in(folder: Path, mqtt: Mqtt) -> Mqtt:
    """Copies password and authority to where the private platform's user can read them."""
    if not (mqtt.url and mqtt.rehearse):
        return Mqtt()
    from heatflex.connectors.mqtt import read_password

    password_file, ca_file = folder / "mqtt-password", folder / "mqtt-ca.pem"
    password_file.touch(mode=0o600)
    password_file.write_text(read_password(mqtt), encoding="utf-8")
    if mqtt.ca_file:
        try:
            ca_file.write_bytes(Path(mqtt.ca_file).expanduser().read_bytes())
        except OSError as error:
            raise InputError(f"{mqtt.ca_file}: {error.strerror}. Correct mqtt.ca_file.") from None
    files = {"password_file": str(password_file), "ca_file": mqtt.ca_file and str(ca_file)}
    return mqtt.model_copy(update=files)
