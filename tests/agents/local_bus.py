"""The agents in one process, on a bus that is a few dictionaries, with a clock set by hand."""

import json
from collections import defaultdict

import gevent

from heatflex.site import Site
from heatflex_agents.runtime.bus import CallError
from heatflex_agents.runtime.clock import Pace
from heatflex_agents.runtime.settings import Rehearsal, Settings
from heatflex_agents.runtime.topics import identity

MIDNIGHT_S = 1_737_331_200.0


def as_sent(value):
    return json.loads(json.dumps(value, allow_nan=False))


class Platform:
    def __init__(self, folder):
        self.folder = folder
        self.pace = Pace(origin_s=MIDNIGHT_S - 300, speed=1, release_file=folder / "never")
        self.listeners, self.methods = defaultdict(list), defaultdict(dict)
        self.sent, self.services = defaultdict(list), []

    def settings(self, site=None, **more):
        rehearsal = Rehearsal(pace=self.pace, signal_file=self.folder / "signal.npy")
        return Settings(site=site or Site(), state_folder=self.folder, rehearsal=rehearsal, **more)

    def bus(self, role):
        return LocalBus(self, role if "." in role else identity("reference", role))

    def start(self, service_class, site=None, **more):
        service = service_class(self.bus(service_class.role), self.settings(site, **more))
        self.services.append(service)
        service.start()
        gevent.sleep(0.01)
        return service

    def stop(self, service):
        self.services.remove(service)
        service.stop()

    def set_time(self, since_midnight_s):
        self.pace.origin_s = MIDNIGHT_S + since_midnight_s

    def publish(self, topic, body, sender=None):
        bus = self.bus(sender or topic.publisher)
        bus.publish(topic.path("reference"), {}, body.model_dump(mode="json"))
        gevent.sleep(0.005)

    def call(self, caller, role, method, *arguments):
        return self.bus(caller).call(identity("reference", role), method, *arguments, timeout_s=5)

    def heard(self, topic):
        return [topic.body.model_validate(body) for body in self.sent[topic.path("reference")]]


class LocalBus:
    def __init__(self, platform, name):
        self.platform, self.name = platform, name

    def publish(self, topic, headers, body):
        self.platform.sent[topic].append(as_sent(body))
        for _, listener in self.platform.listeners[topic]:
            gevent.spawn(listener, self.name, as_sent(body))

    def subscribe(self, topic, listener):
        self.platform.listeners[topic].append((self.name, listener))

    def call(self, peer, method, *arguments, timeout_s):
        gevent.getcurrent().caller = self.name
        try:
            return as_sent(self.platform.methods[peer][method](*as_sent(arguments)))
        except Exception as error:
            raise CallError(f"{peer}.{method}: {error}") from error

    def export(self, name, method):
        self.platform.methods[self.name][name] = method

    def caller(self):
        return gevent.getcurrent().caller

    def set_health(self, good, context):
        pass

    def reset(self):
        self.platform.methods.pop(self.name, None)
        for listeners in self.platform.listeners.values():
            listeners[:] = [entry for entry in listeners if entry[0] != self.name]


def eventually(condition, timeout_s=60):
    with gevent.Timeout(timeout_s):
        while not (value := condition()):
            gevent.sleep(0.01)
    return value
