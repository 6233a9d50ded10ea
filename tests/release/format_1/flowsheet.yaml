format: 1
name: screen
components: [fibre]
uom: {flow: t/h}
units:
  chest: {kind: mixer, inlets: [stock, water, recycle], outlets: [feed]}
  screen: {kind: separator, inlets: [feed], outlets: [accepts, rejects], reject_ratio: {value: 0.2, tolerance: "25%"}}
  tee: {kind: splitter, inlets: [rejects], outlets: [recycle, purge]}
streams:
  purge: {temporary: true, open_when: "`HV-7` > 0.5"}
variables:
  water.fraction[fibre]: {value: 0}
  loss: {lower: 0}
equations:
  lost: "purge.flow = loss*stock.flow"
sensors:
  FI1: {measures: stock.flow, tolerance: "2%", uom: kg/s}
  FI2: {measures: accepts.flow, tolerance: {percent: 1, absolute: 0.5}, reliability: 0.99}
  FI3: {measures: purge.flow, sigma: 0.2, bias: 0.2}
  FI4: {measures: water.flow, tolerance: "2%"}
  NI1: {measures: "stock.fraction[fibre]", sigma: 0.05, uom: "%", range: [0, 20]}
correlations: [[FI1, FI4, 0.1]]
kpis:
  production: "stock.flow*stock.fraction[fibre]"
