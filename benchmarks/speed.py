"""One model second of pani-1440 on the twin, the Verilog, Brian2 C++ standalone and NEST.

Each figure is the best of several runs of the simulation alone, on one thread: building,
compiling and loading are left out for all four. All get the same rounded values.
"""

import os
import tempfile
import time

import brian2

import spikefab
from spikefab.neuron_models.quantise import quantise
from spikefab.sim.reference import Brian2Model
from spikefab.sim.rtl import RtlTransport

STEPS = 10_000


def on_device(
    device: spikefab.Device, network: spikefab.Network, repeats: int
) -> tuple[float, int]:
    times = []
    with device:
        for _ in range(repeats):
            device.load(network, check=False)
            began = time.perf_counter()
            spikes = device.step(STEPS).spikes
            times.append(time.perf_counter() - began)
    return min(times), len(spikes)


def on_brian2(network: spikefab.Network, repeats: int) -> tuple[float, int]:
    with tempfile.TemporaryDirectory() as folder:
        brian2.set_device("cpp_standalone", build_on_run=False)
        model = Brian2Model(network)
        model.objects.run(STEPS * model.clock.dt, namespace={})
        brian2.device.build(directory=folder, run=False)
        times = []
        for _ in range(repeats):
            brian2.device.run(with_output=False)
            # Brian2's own timing of its loop, without reading and writing its arrays.
            times.append(brian2.device._last_run_time)
        return min(times), len(model.spikes())


def on_nest(network: spikefab.Network, repeats: int) -> tuple[float, int]:
    os.environ["PYNEST_QUIET"] = "1"
    import nest

    nest.verbosity = nest.VerbosityLevel.ERROR
    values, (projection,) = network.populations["cortex"].values, network.projections
    names = {"a": "a", "b": "b", "c": "c", "d": "d", "I_e": "I", "V_m": "v", "U_m": "u"}
    dt, times = float(network.dt), []
    for _ in range(repeats):
        nest.ResetKernel()
        nest.resolution = dt
        cells = nest.Create(
            "izhikevich", len(values["a"]), {key: values[name] for key, name in names.items()}
        )
        # NEST's synapses make v jump. A current for one step is a jump of dt times as much, one
        # step later.
        synapses = {"weight": projection.weights.T * dt, "delay": (projection.delay_steps + 1) * dt}
        nest.Connect(cells, cells, "all_to_all", synapses)
        nest.Connect(cells, recorder := nest.Create("spike_recorder"))
        with nest.RunManager():
            began = time.perf_counter()
            nest.Run(STEPS * dt)
            times.append(time.perf_counter() - began)
    return min(times), recorder.n_events


def main() -> None:
    network = quantise(spikefab.load_network("pani-1440")).network
    board = spikefab.estimate(network, "ml605").spec
    results = {
        "Twin": on_device(spikefab.connect("twin", network), network, 7),
        "Brian2 C++ standalone": on_brian2(network, 7),
        "NEST": on_nest(network, 3),
        "Verilog": on_device(spikefab.connect("rtl", network), network, 3),
        "Verilog, ML605 geometry": on_device(spikefab.Device(RtlTransport(board)), network, 1),
    }
    print("| Simulator | Seconds | Spikes |")
    for name, (seconds, spikes) in results.items():
        print(f"| {name} | {seconds:.3f} | {spikes:,} |")
    seconds = {name: result[0] for name, result in results.items()}
    print(
        f"The twin is {seconds['Brian2 C++ standalone'] / seconds['Twin']:.1f} times as "
        "fast as Brian2 C++."
    )
    for name in ("Verilog", "Verilog, ML605 geometry"):
        print(f"{name}: {seconds[name] / seconds['NEST']:.1f} times slower than NEST.")


if __name__ == "__main__":
    main()
