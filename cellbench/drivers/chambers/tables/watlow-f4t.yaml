kind: chamber
identity: [F4T]
link: {timeout_s: 2, gap_after_command_s: 0.5, gap_after_reply_s: 0.1}
is_fahrenheit: {query: ":UNIT:TEMPERATURE?", true_for: [F], false_for: [C]}
air: {query: ":SOURCE:CLOOP{loop}:PVALUE?"}
setpoint: {query: ":SOURCE:CLOOP{loop}:SPOINT?"}
set: ":SOURCE:CLOOP{loop}:SPOINT {temperature:.2f}"
ramp_off: ":SOURCE:CLOOP{loop}:RACTION OFF"
start: ":OUTPUT{enable_output}:STATE ON"
is_running: {query: ":OUTPUT{enable_output}:STATE?"}
sensor_error: {query: ":SOURCE:CLOOP{loop}:ERROR?", true_for: [ERROR], false_for: [NONE]}
