"""An instrument's section of the bench file."""

import re

from pydantic import Field, field_validator

from cellbench.drivers.table import Rating
from cellbench.yamlfile import Section


class InstrumentSettings(Section):
    driver: str
    resource: str = ""
    channel: int = Field(1, ge=1, le=99)
    rating: Rating | None = None
    timeout_s: float | None = Field(None, ge=0.05, le=5)
    baud_rate: int | None = Field(None, gt=0)
    remote_sense: bool = False

    @field_validator("driver")
    @classmethod
    def _any_case(cls, driver: str) -> str:
        return driver.lower()

    @field_validator("resource")
    @classmethod
    def _visa_name(cls, resource: str) -> str:
        from pyvisa.rname import InvalidResourceName, parse_resource_name

        if re.fullmatch(r"/\S+", resource) and "::" not in resource:
            return f"ASRL{resource}::INSTR"
        if port := re.fullmatch(r"COM(\d+)", resource, re.IGNORECASE):
            return f"ASRL{port[1]}::INSTR"
        try:
            if resource:
                parse_resource_name(resource)
        except InvalidResourceName:
            raise ValueError(
                "Give a VISA resource such as TCPIP::192.0.2.7::5025::SOCKET, "
                "or a serial port such as /dev/ttyUSB0 or COM3."
            ) from None
        return resource
