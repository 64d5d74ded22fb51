"""Column labels of the Battery Data Format, and our additions to it."""

TIME = "Test Time / s"
VOLTAGE = "Voltage / V"
CURRENT = "Current / A"
UNIX_TIME = "Unix Time / s"
STEP_COUNT = "Step Count / 1"
CYCLE_COUNT = "Cycle Count / 1"
STEP_TIME = "Step Time / s"
STEP_TYPE = "Step Type"
NET_CAPACITY = "Net Capacity / Ah"
NET_ENERGY = "Net Energy / Wh"
CHARGING_CAPACITY = "Charging Capacity / Ah"  # these four count up from the start of the test
DISCHARGING_CAPACITY = "Discharging Capacity / Ah"
CHARGING_ENERGY = "Charging Energy / Wh"
DISCHARGING_ENERGY = "Discharging Energy / Wh"
COUNTERS = (CHARGING_CAPACITY, DISCHARGING_CAPACITY, CHARGING_ENERGY, DISCHARGING_ENERGY)
TEMPERATURE = "Surface Temperature / degC"
AMBIENT_TEMPERATURE = "Ambient Temperature / degC"
CHAMBER_TEMPERATURE = "Chamber Temperature / degC"
SENSOR_PREFIX = "Sensor "

SOC = "SoC / 1"
SOC_SIGMA = "SoC Sigma / 1"
USABLE_SOC = "Usable SoC / 1"
FIRST_EMPTY_CELL = "First Empty Cell / 1"
FIRST_FULL_CELL = "First Full Cell / 1"
CURRENT_OFFSET = "Current Offset / A"
RESISTANCE_GROWTH = "Resistance Growth / 1"
CAPACITY = "Estimated Capacity / Ah"
OCV = "Open-Circuit Voltage / V"
DISCHARGE_POWER = "Discharge Power Capability / W"
CHARGE_POWER = "Charge Power Capability / W"
RESETS = "Supervisor Resets / 1"
GAMMA = "Gamma / 1"
CLEANED_CURRENT = "Cleaned Current / A"
CLEANED_LAG = "Cleaned Current Lag / s"
BMS_SOC = "BMS SoC / 1"
MIN_CELL_VOLTAGE = "Minimum Cell Voltage / V"
MAX_CELL_VOLTAGE = "Maximum Cell Voltage / V"
MEAN_TEMPERATURE = "Mean Temperature / degC"
MIN_TEMPERATURE = "Minimum Temperature / degC"
MAX_TEMPERATURE = "Maximum Temperature / degC"
CONTACTOR = "Contactor Closed / 1"
CHARGE_LIMIT = "BMS Charge Limit / A"
DISCHARGE_LIMIT = "BMS Discharge Limit / A"


def cell_voltage(number: int) -> str:
    """Cells count from 1."""
    return f"Cell {number} Voltage / V"


def temperature(number: int) -> str:
    """Sensors count from 1. The Battery Data Format names the first five."""
    return f"Temperature T{number} / degC"


def sensor(name: str, unit: str) -> str:
    """The prefix keeps a user's name from passing for another column, or for a formula."""
    return f"{SENSOR_PREFIX}{name} / {unit}"


def cell_soc(number: int) -> str:
    return f"Cell {number} SoC / 1"


def estimator_soc(name: str) -> str:
    return f"SoC {name} / 1"


def estimator_sigma(name: str) -> str:
    return f"SoC Sigma {name} / 1"
