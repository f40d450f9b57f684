format: 1
name: "sample"
model: "overflow"
time_unit: "hour"

stations:
  north: { cost: 120, service: { mean: 0.75 }, capacity: 3, min: 1, max: 9 }
  "Süd [2]": { cost: 90.5, service: { distribution: "lognormal", mean: 1.5, cv: 0.6 } }
  a: { service: { distribution: "deterministic", mean: 1 } }
  b: { service: { distribution: "coxian", mean: 1, cv: 2 } }
  c: { service: { distribution: "gamma", mean: 1, cv: 0.5 } }
  d: { service: { distribution: "weibull", mean: 1, cv: 0.8 } }
  e: { service: { distribution: "uniform", low: 0.5, high: 2 } }
  f: { service: { distribution: "empirical", values: [0.5, 1, 4] } }
  g: { service: { distribution: "phase-type", initial: [1, 0], generator: [[-2, 1], [0, -4]] } }

sources:
  calls: { process: "profile", rates: [0, 4, 2], period: 24 }

classes:
  urgent: { source: "calls", share: 3, path: ["north", "Süd [2]"], reward: [900, 400] }
  routine: { source: "calls", path: ["north"], service: { mean: 0.5 }, max_loss: 0.05, reserve: 1 }
  steady: { arrivals: { rate: 0.5 }, path: ["a", "b"], service: [{ mean: 1 }, { mean: 2 }] }
  booked: { arrivals: { process: "renewal", distribution: "gamma", mean: 2, cv: 0.3 }, path: ["c"] }
  bursts: { arrivals: { process: "mmpp", rates: [1, 5], switch: [[0, 0.1], [0.4, 0]] }, path: ["d"] }
  linked: { arrivals: { process: "map", d0: [[-3, 1], [0, -1]], d1: [[2, 0], [1, 0]] }, path: ["e"] }
  short: { arrivals: { process: "recorded", times: [1, 2.5], span: 24 }, path: ["f"] }
  long: { arrivals: { process: "recorded", times: [0.5, 3], span: 24, stays: [[2, 1.25]] }, path: ["g"] }

limits:
  budget: 2000
  servers: 40
