"""The twin's OPC-UA server in a thread, for tests that are not asyncio themselves."""

import asyncio
import threading
from functools import cache

from asyncua import ua

from heatflex.simulation.plant_with_plc import PlantWithPlc
from heatflex.simulation.servers.opcua import TwinServer
from heatflex.site import Site


class ServedTwin:
    def __init__(self):
        self.loop = asyncio.new_event_loop()
        threading.Thread(target=self.loop.run_forever, daemon=True).start()
        self.server = TwinServer(PlantWithPlc(Site()))
        self.wait(self.server.start())

    def wait(self, work):
        return asyncio.run_coroutine_threadsafe(work, self.loop).result(60)

    def renew(self, time_s=0.0, tank_c=33.0):
        self.server.twin = PlantWithPlc(Site(), time_s=time_s, tank_c=tank_c)
        for name in ("speed_setpoint_pct", "heartbeat", "remote_enable", "local_mode"):
            self.wait(self.server._set({name: 0}))
        self.wait(self.server.show())

    def play(self, seconds, demand_kw=30.0):
        for _ in range(int(seconds // 2)):
            self.server.twin.tick(demand_kw, ticks=4)
        self.wait(self.server.show())

    def spoil(self, name, value):
        self.wait(self.server._set({name: value}))

    def add_node(self, name, kind):
        async def add():
            objects = self.server._server.nodes.objects
            node = await objects.add_variable(f"ns=2;s={name}", f"2:{name}", ua.Variant(0, kind))
            await node.set_writable()
            return node

        return self.wait(add())


@cache
def served_twin():
    """One for all tests, since building a server takes seconds."""
    return ServedTwin()
