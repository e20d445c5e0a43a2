# A turntable on a controller that has no driver. Its commands stand in this file.
# Replace them by those in your controller's manual, and name its port.
format: 1

sample: {name: Laminate, thickness: 4 mm, size: 300 mm}
model: dielectric

sweep: {start: 8.2 GHz, stop: 12.4 GHz, points: 401}
poses: [0, 20, 40]
calibration: {method: grl, plate_thickness: 3 mm}
beam: {waist: 45 mm}

analyser:
  driver: keysight-pna
  resource: simulated         # TCPIP0::<host>::hislip0::INSTR
  fixed_horn: 1
  arm_horn: 2

controllers:
  table:
    driver: commands
    resource: simulated       # ASRL3::INSTR, which is COM3
    baud_rate: 9600
    commands:
      move: "MOV {axis} {target:.3f}"
      position: {ask: "POS? {axis}", reply: "=(.+)"}    # it answers like 1=12.500
      stop: "STP"
      counts_per_degree: 1
      # The rest is optional.
      identify: {ask: "*IDN?", expect: "OUR TABLE"}
      busy: {ask: "ONT? {axis}", when: "=0"}
      error: {ask: "ERR?", expect: "0"}
      enable: "SVO {axis} 1"
      enabled: {ask: "SVO? {axis}", when: "=1"}         # which shows that it has not restarted
      home: "FRF {axis}"

axes:
  turntable: {controller: table, axis: 1, limits: [-60, 60], home: true}

simulation:
  bench: real
  layers:
    - {thickness: 4 mm, eps: 4.2-0.06j}
