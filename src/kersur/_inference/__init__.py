"""Which inputs fit measurements, and how likely an output is to cross a limit.

Both are questions about a rare part of the inputs' distribution. `unknowns` maps standard normal
scores to those inputs, and `sampler` finds that part among the scores, with a `mixture` as its
proposal. `infer` adds the `measurements`, their `likelihood` and the `diagnostics` of its chains.
`probability` adds the `failure` sample. With a simulator, each is one of the `goals` of the driver.
"""
