"""Speed against other tools and against the exact models.

python -m benchmarks.peers [thermal] [pycity] [emhass] [engines] [loop]

docs/performance.md says what each timing includes.
"""

from benchmarks.peers.emhass import emhass
from benchmarks.peers.loop import engines, loop
from benchmarks.peers.pycity import pycity
from benchmarks.peers.thermal import thermal
from benchmarks.tools import run_parts

run_parts(thermal, pycity, emhass, engines, loop)
