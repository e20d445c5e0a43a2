# Three lossy layers on metal, chosen to absorb from 6 to 18 GHz:
#   labctl design graded-absorber.yaml --out graded
# The materials' values are examples. A measured one is a layer like {result: runs/foam}.
format: 1
description: A graded absorber of three layers
frequencies: {start: 2 GHz, stop: 20 GHz, points: 181}
poses: {theta: [0, 30]}
layers:    # from the front
  - {name: match, thickness: 0.5 to 6 mm, eps: 1.2-0.05j to 3-0.05j}
  - {name: foam, thickness: 0.5 to 6 mm, eps: {inf: 2.2, conductivity: 0.1 to 2 S/m}}
  - name: rubber
    thickness: 0.5 to 3 mm ± 0.05 mm
    eps: 12-0.5j
    mu: {inf: 1, debye: {delta: 2.5, f0: 5 GHz}}
backing: metal
limits:
  - {quantity: reflection_loss, min: 15 dB, start: 6 GHz, stop: 18 GHz}
