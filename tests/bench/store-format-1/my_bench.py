import rfsim

bench = rfsim.SimulatedBench(rfsim.load_design("design.toml").model)
program, measure = bench.program, bench.measure
