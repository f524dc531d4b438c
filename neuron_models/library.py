"""The bundled neuron models. Potentials are in mV and times in ms."""

from dataclasses import replace

from .model import NeuronModel

IZHIKEVICH = NeuronModel(
    equations="""
        dv/dt = (0.04*v**2 + 5*v + 140 - u + I)/ms : 1
        du/dt = a*(b*v - u)/ms : 1
        a : 1
        b : 1
        c : 1
        d : 1
        I : 1
    """,
    threshold="v >= 30",
    reset="v = c; u += d",
    defaults={"a": 0.02, "b": 0.2, "c": -65, "d": 8, "I": 0, "v": -65, "u": "b*v"},
    drive="I",
)

LIF = NeuronModel(
    equations="""
        dv/dt = (v_rest - v + I)/(tau*ms) : 1 (unless refractory)
        tau : 1
        v_rest : 1
        v_threshold : 1
        v_reset : 1
        t_ref : 1
        I : 1
    """,
    threshold="v > v_threshold",
    reset="v = v_reset",
    refractory="t_ref*ms",
    defaults={
        "tau": 20,
        "v_rest": -65,
        "v_threshold": -50,
        "v_reset": "v_rest",
        "t_ref": 2,
        "I": 0,
        "v": "v_rest",
    },
    drive="I",
)

MODELS = {
    "izhikevich": IZHIKEVICH,
    # The code behind Izhikevich's 2004 figure updates u from the new v.
    "izhikevich-2004": replace(IZHIKEVICH, method="sequential"),
    "lif": LIF,
}
