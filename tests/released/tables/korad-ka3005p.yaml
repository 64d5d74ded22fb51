# Not SCPI. Also sold as Tenma, RND and Velleman.
kind: supply
identity: [KORAD, KA3005P, TENMA, RND320, VELLEMAN]
ratings:
  KA3005P: &rating [{voltage_v: 30, current_a: 5, power_w: 150}]
  72-2540: *rating
  PS3005D: *rating
reads_while_off: unknown
link:
  terminator: ""
  reply_bytes: 5
  status_query: STATUS?
  timeout_s: 0.6
  gap_after_command_s: 0.09  # some firmware needs 80 ms between messages
  gap_after_reply_s: 0.07  # also lets the junk byte after ISET1? arrive and be discarded
setup: [OCP0]  # it trips on entering constant current, which is how a battery is charged
backstops:
  - kind: over-voltage
    commands: [OVP1]  # no command sets its level or reads it back
# Other forms of a number can be ignored without a word.
charge:
  - {send: "VSET1:{voltage_v:05.2f}", read: "VSET1?"}
  - {send: "ISET1:{current_a:.3f}", read: "ISET1?"}
switch_on: OUT1
switch_off: OUT0
is_on: {query: "STATUS?", bit: 6}
voltage: {query: "VOUT1?"}
current: {query: "IOUT1?"}
