from cellbench.estimators.ekf import METHOD

__all__ = ["METHOD"]
