"""A closed loop that holds a synthetic network's firing rate at a set point.

python examples/hold_rate.py                          on the twin
python examples/hold_rate.py udp://127.0.0.1:6464     on `spikefab serve stimulated`, or a board
"""

import argparse

import numpy as np
from matplotlib.figure import Figure

import spikefab

WINDOW_S, CELLS, CHANNELS, GAIN = 0.005, 64, 16, 0.08

parser = argparse.ArgumentParser()
parser.add_argument("target", nargs="?", default="twin")
parser.add_argument("--lockstep", action="store_true", help="repeatable, and not in real time")
parser.add_argument("--plot", default="hold_rate.png")
arguments = parser.parse_args()

random = np.random.default_rng(0)
log = []
drive = 0.0


def controller(window: spikefab.Activity) -> np.ndarray:
    """Integral control of the chance that each electrode is stimulated."""
    global drive
    time_s = window.stop / 10_000
    wanted = 10 if time_s < 3 else 25
    rate = len(window.spikes) / CELLS / WINDOW_S
    drive = np.clip(drive + GAIN * (wanted - rate) * WINDOW_S, 0, 1)
    log.append((time_s, wanted, rate, drive))
    return np.flatnonzero(random.uniform(size=CHANNELS) < drive)


with spikefab.connect(arguments.target, spikefab.load_network("stimulated")) as device:
    print(
        spikefab.closed_loop(
            device, controller, "6 s", window="5 ms", real_time=not arguments.lockstep, live=True
        )
    )

time_s, wanted, rate, stimulation = np.reshape(log, (-1, 40, 4)).mean(axis=1).T
print(
    f"Last second at each set point: {rate[10:15].mean():.1f} and {rate[25:].mean():.1f} spikes/s"
)
figure = Figure(figsize=(7, 4), layout="constrained")
top, bottom = figure.subplots(2, sharex=True)
top.step(time_s, wanted, "k--", where="mid", label="set point")
top.plot(time_s, rate, ".-", label="network, in bins of 200 ms")
top.set_ylabel("spikes/s")
top.legend()
bottom.plot(time_s, stimulation)
bottom.set(xlabel="time (s)", ylabel="share of electrodes")
figure.savefig(arguments.plot)
print(f"Wrote {arguments.plot}")
