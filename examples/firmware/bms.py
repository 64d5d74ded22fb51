"""A toy BMS for four cells, standing in for your firmware. It knows nothing of cellbench.

python bms.py '{"interface": "socketcan", "channel": "vcan0"}'
"""

import json
import sys
import time
from pathlib import Path

import can
import cantools

DBC = cantools.database.load_file(Path(__file__).with_name("pack.dbc"))
SENSORS = {m.frame_id: m for m in DBC.messages if "Sensors" in m.senders}
PERIOD_S = 0.25
SENSOR_TIMEOUT_S = 2.0


class Bms:
    """It closes the contactor once it has heard every sensor. A fault opens it for good."""

    def __init__(self) -> None:
        self.readings: dict[str, float] = {}
        self.heard_s: dict[int, float] = {}
        self.fault = "None"

    def hear(self, frame: can.Message) -> None:
        if message := SENSORS.get(frame.arbitration_id):
            self.readings |= message.decode(frame.data)
            self.heard_s[message.frame_id] = time.monotonic()

    def report(self) -> dict[str, dict[str, float | str]]:
        if len(self.heard_s) < len(SENSORS):
            return {"Status": self.status("Open", 0)}
        cells_mv = {f"Cell{n}": self.readings[f"Cell{n}"] for n in range(1, 5)}
        hottest_c = max(self.readings["T1"], self.readings["T2"])
        current_a = -self.readings["Current"] / 1000
        checks = {
            "OverVoltage": max(cells_mv.values()) > 4300,
            "UnderVoltage": min(cells_mv.values()) < 2500,
            "OverTemperature": hottest_c > 60,
            "OverCurrent": abs(current_a) > 10,
            "SensorsLost": time.monotonic() - min(self.heard_s.values()) > SENSOR_TIMEOUT_S,
        }
        if self.fault == "None":
            self.fault = next((name for name, failed in checks.items() if failed), "None")
        contactor = "Closed" if self.fault == "None" else "Open"
        voltage_v = sum(cells_mv.values()) / 1000
        return {
            "Status": self.status(contactor, 1 if hottest_c > 45 else 5),
            "Cells": cells_mv,
            "Pack": {"Voltage": voltage_v, "Current": current_a, "Temperature": hottest_c},
        }

    def status(self, contactor: str, limit_a: float) -> dict[str, float | str]:
        limits = {"ChargeLimit": limit_a, "DischargeLimit": limit_a}
        return {"Contactor": contactor, "Fault": self.fault, **limits}


def main() -> None:
    bms = Bms()
    with can.Bus(**json.loads(sys.argv[1])) as bus:
        while True:
            due_s = time.monotonic() + PERIOD_S
            while (frame := bus.recv(max(0, due_s - time.monotonic()))) is not None:
                bms.hear(frame)
            for name, signals in bms.report().items():
                message = DBC.get_message_by_name(name)
                data = message.encode(signals)
                bus.send(
                    can.Message(arbitration_id=message.frame_id, is_extended_id=False, data=data)
                )


if __name__ == "__main__":
    main()
