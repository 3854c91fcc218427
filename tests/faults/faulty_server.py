"""The twin's server, made as strict as a PLC's, with faults to switch on."""

import asyncio
from collections import Counter

from asyncua import ua
from asyncua.crypto.permission_rules import UserRole


def is_bare(value):
    """A good status cannot be told from none once it is decoded; another test reads the bytes."""
    return value.StatusCode.is_good() and value.SourceTimestamp is value.ServerTimestamp is None


class FaultyServer:
    def __init__(self, twin):
        self.twin, self._server = twin, twin._server
        self.spoilt = {}
        """By point, the DataValue that clients get in place of the true one."""
        self.is_read_only = False
        self.meter_decimals = None
        self.writes = Counter()
        service = self._server.iserver.attribute_service
        self._read, self._write = service.read, service.write
        service.read, service.write = self._spoilt_read, self._strict_write

    def value(self, name):
        return self._server.read_attribute_value(self.twin._nodes[name])

    async def stall(self):
        """Until cancelled, sockets stay open and are accepted, and nothing is answered."""
        listener = self._server.bserver
        try:
            while True:
                for client in listener.clients:
                    client.transport.pause_reading()
                await asyncio.sleep(0.001)
        finally:
            for client in listener.clients:
                client.transport.resume_reading()

    def _spoilt_read(self, parameters):
        names = (node.NodeId.Identifier for node in parameters.NodesToRead)
        answers = zip(names, self._read(parameters), strict=True)
        return [self.spoilt.get(name) or self._metered(name, answer) for name, answer in answers]

    def _metered(self, name, answer):
        if self.meter_decimals is None or not str(name).endswith("_kw"):
            return answer
        coarse = round(answer.Value.Value, self.meter_decimals)
        return ua.DataValue(ua.Variant(coarse, answer.Value.VariantType), answer.StatusCode)

    async def _strict_write(self, parameters, user):
        """asyncua itself refuses any type but the declared one."""
        writes = parameters.NodesToWrite
        if user.role == UserRole.Admin:  # The server itself.
            return await self._write(parameters, user)
        if self.is_read_only:
            return [ua.StatusCode(ua.StatusCodes.BadUserAccessDenied)] * len(writes)
        if not all(is_bare(write.Value) for write in writes):
            results = [ua.StatusCode(ua.StatusCodes.BadWriteNotSupported)] * len(writes)
        else:
            results = await self._write(parameters, user)
        self.writes.update(result.name for result in results)
        return results
