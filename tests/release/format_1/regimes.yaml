format: 1
declared: {kraft: GRADE < 1.5}
variables: [accepts.flow]
regimes:
- name: full rate
  declared: kraft
  centre: [250]
  scatter: [5]
  limit: 9
