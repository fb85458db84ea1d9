"""Print pip constraints that hold each requirement in setup.cfg to its lowest allowed version."""

import re
from configparser import ConfigParser

setup = ConfigParser()
setup.read("setup.cfg")
requirements = [setup["options"]["install_requires"], *setup["options.extras_require"].values()]
floors = re.findall(r"^([\w.-]+)(?:\[.*\])?>=([\d.]+)", "\n".join(requirements), re.MULTILINE)
for name, version in sorted(set(floors)):
    print(f"{name}=={version}")
