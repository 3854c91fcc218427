"""A restart after which the twin's server has numbered its namespaces anew."""

from asyncua import ua

FOREIGN = "urn:example:another-program"


async def restart_with_moved_namespace(twin):
    """The plant's namespace and a foreign one swap indices, and both have the same identifiers.

    The result tells which of the foreign variables have been written since.
    """
    server, left_behind = twin._server, dict(twin._nodes)
    await twin.stop()
    await server.register_namespace(FOREIGN)
    uris = await server.get_namespace_array()
    index = uris.index(FOREIGN)
    for name, old in left_behind.items():
        new = twin._nodes[name] = ua.NodeId(name, index)
        value = server.read_attribute_value(old)
        if new not in server.iserver.aspace:
            node = await server.nodes.objects.add_variable(new, f"{index}:{name}", value.Value)
            await node.set_writable(
                ua.AccessLevel.CurrentWrite in await server.get_node(old).get_access_level()
            )
        await server.write_attribute_value(new, value)
    uris[index], uris[old.NamespaceIndex] = uris[old.NamespaceIndex], FOREIGN
    await server.nodes.namespace_array.write_value(uris)
    before = {name: server.read_attribute_value(old) for name, old in left_behind.items()}
    await twin.start()
    return lambda: [
        name
        for name, old in left_behind.items()
        if server.read_attribute_value(old) != before[name]
    ]
