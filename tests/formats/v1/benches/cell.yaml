name: cell
battery: {capacity_ah: 2.2, model: samsung-icr18650-22f}
limits: {cell_min_v: 2.7, cell_max_v: 4.25, charge_max_a: 2.2, discharge_max_a: 4.4}
source: {driver: ea-psb}
chamber: {driver: watlow-f4t, min_c: 0, max_c: 45}
bms: {}
simulation: {time: virtual, initial_soc: 0.6}
