# A painted bumper in front of a radar at 77 GHz, and its best thickness:
#   labctl design bumper.yaml --out bumper
# The materials' values are examples. Put your own, measured ones in their place.
format: 1
description: A painted bumper in front of a radar
frequencies: {start: 76 GHz, stop: 81 GHz, points: 51}
poses: {theta: [0, 30]}
layers:    # from the road toward the radar; ± is a standard deviation of manufacture
  - {name: clear coat, thickness: 40 ± 4 um, eps: 3.0-0.06j}
  - {name: metallic paint, thickness: 15 ± 1.5 um, eps: 14-0.6j ± 1.5}
  - {name: primer, thickness: 10 um, eps: 6-0.3j}
  - {name: substrate, thickness: 2.5 to 3.7 mm ± 0.02 mm, eps: 2.55-0.01j ± 0.02}
limits:    # the radar sees the bumper's back
  - {quantity: reflection_loss, min: 10 dB, side: back}
