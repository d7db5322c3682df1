predictors: [a, knobs]
shadow: [b]
fetcher: puller
plugins:
  a: &a {plugin: knobs, room: 1K, title: "x\ty"}
  b: {<<: *a, mode: fast, share: 1e-3}
