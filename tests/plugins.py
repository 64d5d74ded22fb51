"""Users' estimators, sound and unsound, and a way to install them for one test."""

import os
import sys
import time


def install(folder, monkeypatch, **targets):
    """Lay out what pip would: a distribution's metadata with these entry points."""
    info = folder / "site" / "plugins-1.dist-info"
    info.mkdir(parents=True)
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: plugins\nVersion: 1\n")
    points = "".join(f"{name} = {target}\n" for name, target in targets.items())
    (info / "entry_points.txt").write_text(f"[cellbench.estimators]\n{points}")
    monkeypatch.syspath_prepend(info.parent)


class Counter:
    """Counts charge."""

    def __init__(self, model, *, gain=1.0):
        self.per_coulomb = gain / 3600 / model.capacity_ah

    def start(self, soc):
        self.soc, self.samples = soc, 0

    def step(self, sample):
        self.soc += sample.current_a * sample.interval_s * self.per_coulomb
        self.samples += 1
        return self.mishap() if self.samples > 20 else self.soc

    def mishap(self):
        return self.soc


class Raises(Counter):
    def mishap(self):
        return 1 / 0


class Exits(Counter):
    def mishap(self):
        sys.exit(3)


class Crashes(Counter):
    def mishap(self):
        os._exit(3)


class Percent(Counter):
    def mishap(self):
        print("chatter")
        return 100 * self.soc


class Slow(Counter):
    def mishap(self):
        time.sleep(0.6)
        return self.soc


class Hangs(Counter):
    def mishap(self):
        time.sleep(200)


class CannotSave(Counter):
    def save(self):
        return self

    def restore(self, saved):
        pass
