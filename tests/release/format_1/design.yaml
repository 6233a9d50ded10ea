format: 1
point: {stock.flow: 108, water.flow: 147, purge.flow: 5, "stock.fraction[fibre]": 0.04, "accepts.fraction[fibre]": 0.0165}
candidates:
  - {name: FI5, measures: rejects.flow, tolerance: "2%", cost: 4000}
  - {name: FI6, measures: recycle.flow, tolerance: "1%", cost: 6000}
targets:
  - {variable: rejects.flow, max_sigma: "2%"}
