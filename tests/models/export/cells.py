"""Made-up models for what the built-in ones lack."""

from cellbench.models.cell import CellModel, Hysteresis, Pair, SurfaceLag

AWKWARD_TEXT = "=1+1 \"\"\"'''\\ $data\nraise SystemExit  # 25 \N{DEGREE SIGN}C \ud800"

EVERY_EFFECT = CellModel(
    name=AWKWARD_TEXT,
    source=f"@{AWKWARD_TEXT}",
    capacity_ah=50.0,
    coulombic_efficiency=0.9,
    full_v=4.4,
    empty_v=2.5,
    temperature_c=(0.0, 20.0, 40.0),
    ocv_soc=(0.0, 0.3, 0.85, 1.0),
    ocv_v=((3.2, 3.6, 3.9, 4.1), (3.22, 3.63, 3.91, 4.13), (3.25, 3.64, 3.95, 4.14)),
    resistance_soc=(0.1, 0.7, 0.95),
    r0_ohm=((4e-3, 3e-3, 3.5e-3), (2e-3, 1e-3, 1.5e-3), (1.5e-3, 0.8e-3, 1e-3)),
    r0_tafel_v=0.3,
    pairs=(
        Pair((5.0, 12.0, 30.0), ((3e-3, 2e-3, 1e-3), (2e-3, 1e-3, 6e-4), (1e-3, 7e-4, 4e-4)), 0.05),
    ),
    hysteresis=Hysteresis(0.02, (0.03, 0.02, 0.015, 0.01)),
    surface_lag=SurfaceLag(80.0, (300.0, 150.0, 100.0)),
)

NO_RESISTANCE = CellModel(
    name="ideal",
    capacity_ah=0.04,
    full_v=4.2,
    empty_v=3.0,
    ocv_soc=(0.0, 1.0),
    ocv_v=((2.9, 4.25),),
    resistance_soc=(0.0, 1.0),
    r0_ohm=((0.0, 0.0),),
    pairs=(),
)
