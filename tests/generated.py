"""Files made from the code. `make generated` writes them; a test holds them current."""

from pathlib import Path

from heatflex.simulation.servers.client_files import driver_files
from heatflex.site.model import new_site
from heatflex.site.template import commented_site, key_reference

ROOT = Path(__file__).parents[1]
SERVED_PORTS = {"modbus": 5020, "bacnet": 47808}
KEYS_HEADING = "## Keys\n\n"


def generated_files():
    page = ROOT / "docs" / "site-file.md"
    prose = page.read_text(encoding="utf-8").partition(KEYS_HEADING)[0]
    served = {
        ROOT / "platform_config" / protocol / name: text
        for protocol, port in SERVED_PORTS.items()
        for name, text in driver_files(protocol, new_site().tank.sensors, port).items()
    }
    return served | {
        ROOT / "platform_config" / "site.toml": commented_site(new_site()),
        page: prose + KEYS_HEADING + key_reference(),
    }


if __name__ == "__main__":
    for path, text in generated_files().items():
        path.write_text(text, encoding="utf-8")
