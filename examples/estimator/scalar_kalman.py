"""An estimator of your own. After `pip install .` here, it is `--estimator scalar-kalman`."""

import math

from cellbench import CellModel, CellSample


class ScalarKalman:
    """A Kalman filter on SoC alone, with the RC pairs run open loop."""

    def __init__(
        self, model: CellModel, *, voltage_error_v: float = 0.03, soc_drift: float = 0.01
    ) -> None:
        self.model = model
        self.voltage_error_v = voltage_error_v
        self.soc_drift = soc_drift  # in an hour

    def start(self, soc: float) -> None:
        self.soc, self.variance = soc, 0.2**2
        self.pairs_v = [0.0] * len(self.model.circuit(soc, None, 0.0).pairs)

    def step(self, sample: CellSample) -> tuple[float, float]:
        current_a, hours = sample.current_a, sample.interval_s / 3600
        self.soc += current_a * hours / self.model.capacity_ah
        self.variance += self.soc_drift**2 * hours + sample.doubt_soc**2
        circuit = self.model.circuit(self.soc, sample.temperature_c, current_a)
        for i, (r_ohm, tau_s) in enumerate(circuit.pairs):
            kept = math.exp(-sample.interval_s / tau_s)
            self.pairs_v[i] = kept * self.pairs_v[i] + (1 - kept) * r_ohm * current_a
        if not math.isnan(sample.voltage_v):
            ocv_v = sample.voltage_v - circuit.r0_ohm * current_a - sum(self.pairs_v)
            self._correct(ocv_v, sample)
        return self.soc, math.sqrt(self.variance)

    def _correct(self, ocv_v: float, sample: CellSample) -> None:
        """Read an SoC off the OCV curve, and trust it as far as the curve is steep."""
        low, high = (
            min(max(self.model.soc_at(ocv_v + error_v, sample.temperature_c), -0.05), 1.05)
            for error_v in (-self.voltage_error_v, self.voltage_error_v)
        )
        # Samples within ten seconds share their error.
        noise = max((high - low) / 2, 0.01) ** 2 * 10 / min(sample.interval_s or 10, 10)
        gain = self.variance / (self.variance + noise)
        self.soc += gain * ((low + high) / 2 - self.soc)
        self.variance *= 1 - gain

    def save(self) -> dict[str, object]:
        return {"soc": self.soc, "variance": self.variance, "pairs_v": self.pairs_v}

    def restore(self, saved: dict[str, object]) -> None:
        vars(self).update(saved)
