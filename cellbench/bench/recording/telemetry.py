"""A run or a monitor as plain JSON messages, the same over HTTP and MQTT. See docs/api.md."""

import math
import time
from collections.abc import Callable
from typing import Any

from cellbench.bench.config import Bench
from cellbench.bench.estimation.live import LiveEstimates
from cellbench.bench.outcome import Outcome
from cellbench.bench.recording.subscribers import Status
from cellbench.codes import Code
from cellbench.errors import CellbenchError
from cellbench.runfolder.events import Event
from cellbench.sample import Quantity, Sample, known

Message = dict[str, Any]

_STATE_PERIOD_S = 1.0
_SILENT_S = 5.0
SAMPLING = ("running", "paused", "restarting", "monitoring")
_MAX_BATCH = 100
_REFUSED = 2
PAUSABLE = ("running", "paused", "restarting")


def idle_state(bench: Bench, simulated: bool) -> Message:
    settings = bench.settings
    channels = [each for meter in settings.meters.values() for each in meter.channels.values()]
    return {
        "type": "state",
        "bench": settings.name,
        "name": settings.name,
        "state": "idle",
        "simulated": simulated,
        "remote": False,
        "host": None,
        "battery": settings.battery.model_dump(include={"capacity_ah", "series"}),
        "limits": settings.limits.model_dump(mode="json") if settings.limits else {},
        "measures_temperature": bench.channels.measures(Quantity.TEMPERATURE),
        "can_charge": bench.can_charge,
        "channels": [
            {"name": channel.name, "measures": each.measures, "unit": channel.unit}
            for channel, each in zip(bench.channels.named, channels, strict=True)
        ],
        "run": None,
        "profile": None,
        "step": None,
        "time_s": None,
        "remaining_s": None,
        "latest": None,
        "totals": None,
        "age_s": None,
        "is_stale": False,
        "restart": None,
        "prompt": None,
        "misfit": None,
        "outcome": None,
    }


def aged(state: Message, passed_s: float) -> Message:
    """A state that is told again later, so that old numbers never pass for live ones."""
    if state.get("age_s") is not None:
        state = state | {"age_s": round(state["age_s"] + passed_s, 3)}
    if passed_s > _SILENT_S and state["state"] in SAMPLING:
        state = state | {"is_stale": True}
    return state


def refusal(error: CellbenchError) -> dict[str, Any]:
    """The outcome of a run that was refused before any power."""
    nothing_ran = Outcome("stopped", str(error), {}, 0.0, None, code=error.code).as_json()
    return nothing_ran | {"status": "refused", "exit_code": _REFUSED}


def finite(value: Any) -> Any:
    """JSON has no NaN and no infinity: they become null."""
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    if isinstance(value, dict):
        return {key: finite(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [finite(each) for each in value]
    return value


class Telemetry:
    """A subscriber. `send` is called on the control loop, so it must not block.

    `run` is the name of the run's folder. Without a `profile`, it is a monitor's.
    """

    def __init__(
        self,
        bench: Bench,
        simulated: bool,
        run: str,
        profile: str | None,
        send: Callable[[Message], object],
    ) -> None:
        self._state = idle_state(bench, simulated)
        self._state |= {"state": "starting", "run": run, "profile": profile}
        self._about = {"bench": bench.settings.name, "run": run}
        self._send = send
        self._channels = bench.channels
        self._batch: list[dict[str, Any]] = []
        self._latest: tuple[Sample, dict[str, Any], LiveEstimates] | None = None
        self._sampled_s = self._told_s = -math.inf
        self._is_paused = False

    def state(self) -> Message:
        """The state now. Any thread may ask."""
        if (latest := self._latest) is None:
            return dict(self._state)
        return self._state | {
            "time_s": latest[1]["time_s"],
            "latest": latest[1] | finite(self._of_each_channel(latest[0])),
            "age_s": round(time.monotonic() - self._sampled_s, 3),
        }

    def take_sample(self, sample: Sample, step_count: int, estimates: LiveEstimates) -> None:
        first = estimates.latest.get(estimates.names[0]) if estimates.names else None
        told = {
            "time_s": round(sample.time_s, 3),
            "unix_time_s": round(time.time(), 3),
            "voltage_v": sample.voltage_v,
            "current_a": sample.current_a,
            "temperature_c": max(known(sample.temperatures_c), default=None),
            "bms_soc": sample.bms_soc,
            "soc": first.soc if first else None,
            "soc_sigma": first.sigma if first else None,
            "step": step_count,
        }
        self._batch.append(told := finite(told))
        self._sampled_s, self._latest = time.monotonic(), (sample, told, estimates)
        if len(self._batch) >= _MAX_BATCH:
            self._send_samples()

    def __call__(self, news: Event | Status, /) -> None:
        self._send_samples()
        if isinstance(news, Status):
            self._state |= {"remaining_s": finite(round(news.remaining_s, 1))}
            self._state |= {"totals": news.totals and finite(news.totals._asdict())}
            if (restart := self._state["restart"]) and news.restart_within_s is not None:
                self._state |= {"restart": restart | {"within_s": round(news.restart_within_s, 1)}}
            step = {"count": news.step.count, "text": news.step.text}
            self._change(step=step if news.step.count else None, is_stale=news.is_stale)
            if time.monotonic() - self._told_s >= _STATE_PERIOD_S:
                self._send_state()
            return
        self._send({"type": "event"} | self._about | finite(news))
        if (kind := news["kind"]) == "step":
            self._change(step={"count": news["step"], "text": news["message"]})
        elif news.get("code") == Code.MODEL_MISFIT:
            self._change(misfit=news["message"])
        elif kind == "prompt":
            self._change(prompt={"number": news["prompt"], "text": news["message"]})
        elif kind == "answer":
            self._change(prompt=None)
        elif kind in ("start", "gap") and self._state["state"] == "starting":
            self._change(state="monitoring" if self._state["profile"] is None else "running")
        elif kind == "interruption":
            restart = {"code": news["code"], "within_s": news["within_s"]}
            self._change(state="restarting", restart=restart, prompt=None)
        elif kind in ("trip", "output"):
            self._change(state="stopping", restart=None, prompt=None)
        elif kind in ("pause", "continue", "restart"):
            self._is_paused = self._is_paused if kind == "restart" else kind == "pause"
            if kind == "restart" or not self._state["restart"]:
                state = "paused" if self._is_paused else "running"
                self._change(state=state, restart=None, prompt=None)

    def end(self, outcome: Outcome | CellbenchError) -> None:
        """Call it with what `execute` returned or raised."""
        self._send_samples()
        told = outcome.as_json() if isinstance(outcome, Outcome) else refusal(outcome)
        if self._latest is None and not (isinstance(outcome, Outcome) and outcome.folder):
            self._state |= {"run": None}  # it left no folder
        self._state |= {"prompt": None}
        self._change(state="idle", step=None, remaining_s=None, restart=None, outcome=finite(told))

    def _of_each_channel(self, sample: Sample) -> Message:
        sensors = {each.name: value for each, value in self._channels.readings(sample)}
        return {"cell_voltages_v": sample.cell_voltages_v, "sensors": sensors}

    def _change(self, **fields: object) -> None:
        if any(self._state[name] != value for name, value in fields.items()):
            self._state |= fields
            self._send_state()

    def _send_state(self) -> None:
        self._told_s = time.monotonic()
        self._send(self.state())

    def _send_samples(self) -> None:
        if not (self._batch and self._latest):
            return
        sample, _, estimates = self._latest
        pack, batch, self._batch = estimates.pack, self._batch, []
        details = self._of_each_channel(sample) | {
            "cell_socs": pack.cell_socs if pack else (),
            "temperatures_c": sample.temperatures_c,
            "estimates": {
                name: {"soc": each.soc, "sigma": each.sigma}
                for name, each in estimates.latest.items()
            },
        }
        self._send({"type": "samples"} | self._about | {"samples": batch} | finite(details))
