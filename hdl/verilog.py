"""Turns a component into Verilog that needs no vendor primitive."""

import re
import tempfile
from pathlib import Path

from amaranth import Value
from amaranth.back import rtlil
from amaranth.hdl import Elaboratable
from amaranth.lib import wiring

from .ram import UNINITIALISED
from .yosys import run_yosys

_EMPTY_INITIALISER = re.compile(
    r"^ *cell \$meminit_v2 .*\n(?: *(?:parameter|connect \\ADDR) .*\n)* *connect \\DATA \{ *\}\n"
    r".*\n *end\n",
    re.MULTILINE,
)
_MODULE = re.compile(r"^((?:attribute .*\n)*)module (\S+)\n((?:(?!end\n).*\n)*)end\n", re.MULTILINE)
_CELL_TYPE = re.compile(r"(?<=  cell )\S+")
# A full `proc` leaves no `always @*` block, which Icarus can start with stale values:
# https://github.com/amaranth-lang/amaranth/issues/1629
# Registers written as `if (enable)` cost a simulator nothing while they are idle.
_SCRIPT = f"""
read_rtlil design.il
proc -norom
opt_expr -keepdc
opt_merge
opt_clean
opt_dff
opt_clean
memory_collect
attrmap -remove {UNINITIALISED} -remove generator -remove src -remove amaranth.hierarchy
attrmap -remove amaranth.decoding -remove full_case -remove parallel_case
attrmap -modattr -remove generator -remove src -remove amaranth.hierarchy -remove top
write_verilog -noparallelcase design.v
"""


def port_names(component: wiring.Component) -> dict[str, tuple[Value, wiring.Member]]:
    """Each port under its Verilog name. Paths are joined by one underscore, as vendors expect."""
    ports = {}
    for path, member, value in component.signature.flatten(component):
        ports["_".join(map(str, path))] = (Value.cast(value), member)
    return ports


def to_rtlil(design: Elaboratable, name: str) -> str:
    ports = {}
    for port, (value, _) in port_names(design).items():
        # Amaranth makes an undriven signal an input and a driven one an output.
        ports[port] = (value, None)
    text = rtlil.convert(design, name=name, ports=ports, emit_src=False)
    # A dot in a module's name would need an escaped identifier in Verilog.
    text = re.sub(rf"(?<=\\){name}\.\S+", lambda match: match[0].replace(".", "_"), text)
    return _merge_equal_modules(_EMPTY_INITIALISER.sub("", text))


def _merge_equal_modules(text: str) -> str:
    """Amaranth writes a module for every instance. Units and banks need only one each."""
    modules = []
    first_with_body: dict[str, str] = {}
    replacements: dict[str, str] = {}
    # Children follow their parents.
    for attributes, name, body in reversed(_MODULE.findall(text)):
        body = _CELL_TYPE.sub(lambda match: replacements.get(match[0], match[0]), body)
        replacements[name] = first_with_body.setdefault(body, name)
        if replacements[name] == name:
            modules.append(f"{attributes}module {name}\n{body}end\n")
    return "".join(reversed(modules))


def to_verilog(design: Elaboratable, name: str) -> str:
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        (folder / "design.il").write_text(to_rtlil(design, name))
        run_yosys(_SCRIPT, folder)
        text = (folder / "design.v").read_text()
    # The first line is a banner that names the compiler of Yosys.
    return text.partition("\n")[2].lstrip()
