model:
  trees: 50
  depth: 4
  bootstrap: true
seed: 0
