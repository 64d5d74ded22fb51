kind: chamber
# TYPE? gives the sensors' types, the controller and its highest temperature: T,T,S2,160.0.
identity: ["T,"]
link:
  identity_query: TYPE?
  terminator: "\r\n"
  timeout_s: 3
  gap_after_command_s: 0.5
  gap_after_reply_s: 0.3
accepted: "OK"
refused: "NA"
air: {query: TEMP?, field: 0}
setpoint: {query: TEMP?, field: 1}
highest: {query: TEMP?, field: 2}
lowest: {query: TEMP?, field: 3}
set: "TEMP, S{temperature:.1f}"
start: MODE, CONSTANT
is_running: {query: MODE?, true_for: [CONSTANT], false_for: ["OFF", STANDBY, RUN]}
alarms:
  - {name: an alarm, query: ALARM?}  # their count, then their numbers
warnings:
  - name: is running a program of its own, which the first soak will end
    query: MODE?
    true_for: [RUN]
    false_for: ["OFF", STANDBY, CONSTANT]
  - name: has its humidity control on, which can wet the battery. Switch that off at its panel
    query: HUMI?
    field: 1
