# The best thickness of a measured absorber, in two commands:
#   labctl run reflection.yaml --out measured
#   labctl design coating.yaml --out coating
format: 1
description: A measured absorber on metal
layers:    # with no key frequencies, those of the result are used
  - {name: coating, result: measured, thickness: 1 to 5 mm}
backing: metal
limits:
  - {quantity: reflection_loss, min: 10 dB, start: 9.5 GHz, stop: 10.5 GHz}
