format: 1
read: {timezone: Europe/Oslo}
shutdown: {below: {FI1: 5}, before: 2h, after: 4h}
steady: {key_tags: [FI1, FI2], window: 1h, scatter: {FI1: 0.5}}
spans: {max_length: 2h}
reconcile: {gross_errors: bayes, alpha: 0.01, contributions: [production]}
regimes: {count: 2}
costs:
  currency: EUR
  centres: {screening: [chest, screen, tee]}
  products: {pulp: {streams: [accepts], price: 12}}
  items: {stock: {streams: [stock], price: 20}}
  overheads: {labour: {cost: 300}}
  what_if: {dear stock: {prices: {stock: 24}}}
hybrids:
  accepts.flow: {inputs: [stock.flow]}
