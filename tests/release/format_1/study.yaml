format: 1
read: {timezone: Europe/Oslo}
shutdown: {below: {FI1: 5}, before: 2h, after: 4h}
steady: {key_tags: [FI1, FI2], window: 1h, scatter: {FI1: 0.5}}
spans: {max_length: 8h}
reconcile: {gross_errors: bayes, alpha: 0.01}
regimes: {count: 2}
