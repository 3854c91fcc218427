"""A connection to an MQTT 5 broker that mends itself, for a site or for its operator."""

from __future__ import annotations

import ssl
import threading
from collections import deque
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from pathlib import Path
from secrets import token_hex
from typing import Any, NamedTuple

from heatflex import secrets
from heatflex.connectors.mqtt_messages import Record, WireError, WireMessage, decode, topic_filter
from heatflex.errors import InputError
from heatflex.site.mqtt import PASSWORD_VARIABLE, Mqtt

try:
    from paho.mqtt.client import Client
    from paho.mqtt.enums import CallbackAPIVersion, MQTTProtocolVersion
    from paho.mqtt.packettypes import PacketTypes
    from paho.mqtt.properties import Properties
    from paho.mqtt.subscribeoptions import SubscribeOptions
except ImportError:
    raise InputError("MQTT needs paho-mqtt. Install heatflex[mqtt].") from None

_KEEPALIVE_S = 10
_MOST_IN_FLIGHT = 20
_FIRST_PAUSE_S = 0.1
_LONGEST_PAUSE_S = 5.0
_INBOX_SIZE = 100_000
# A filter brings four days' offers at most, and brokers queue 100 to 1,000 messages for a client.
_RECALLED_AT_ONCE = 20


class Received(NamedTuple):
    site_id: str
    message: WireMessage
    retained: bool
    """Whether it was sent to be retained, and so may be of any age."""


@dataclass
class _Session:
    """One connection. Nothing of it is carried into the next, so nothing goes out late."""

    client: Any
    ended: threading.Event = field(default_factory=threading.Event)
    answers: deque[tuple[int, Any]] = field(default_factory=deque)
    unanswered: dict[int, tuple[str, Callable[[], object] | None]] = field(default_factory=dict)
    to_recall: deque[str] = field(default_factory=deque)
    recalling: list[str] = field(default_factory=list)
    recall_lock: threading.Lock = field(default_factory=threading.Lock)


class MqttLink:
    """The network runs in threads of its own. Call `send` and `take` from one thread."""

    def __init__(
        self,
        settings: Mqtt,
        name: str,
        site_id: str,
        kinds: Iterable[type[WireMessage]],
        wake: Callable[[], object] = lambda: None,
        hears_retained: bool = True,
    ) -> None:
        """Log in as `settings.user` or else `name`, and hear `kinds` of `site_id` or `ANY_SITE`.

        `wake` is called, from another thread, whenever there is news. Without `hears_retained`,
        what was sent before a connection comes only by `recall`.
        """
        self.connections = 0
        """Rises with each new connection. The broker may then have lost every record."""
        self.problem: str | None = f"Not yet connected to {settings.url}."
        self.refusal: str | None = None
        """Why the last malformed message was dropped. Its reader clears it."""
        self._settings, self._user, self._wake = settings, settings.user or name, wake
        self._filters = [topic_filter(settings.topic_prefix, site_id, kind) for kind in kinds]
        self._hears_retained = hears_retained
        self._inbox: deque[Received] = deque(maxlen=_INBOX_SIZE)
        self._news, self._closed = threading.Event(), threading.Event()
        self._in_flight, self._keepalive_s = _MOST_IN_FLIGHT, _KEEPALIVE_S
        self._session: _Session | None = None
        self._ready: _Session | None = None
        threading.Thread(target=self._keep_connected, daemon=True).start()

    @property
    def connected(self) -> bool:
        return self._ready is not None

    def send(
        self, site_id: str, message: WireMessage, stored: Callable[[], object] | None = None
    ) -> bool:
        """False without a connection. `take` calls `stored` once the broker has a record."""
        if (session := self._ready) is None:
            return False
        topic = message.topic(self._settings.topic_prefix, site_id)
        payload = message.model_dump_json()
        if not isinstance(message, Record):
            return not session.client.publish(topic, payload).rc
        properties = Properties(PacketTypes.PUBLISH)
        properties.MessageExpiryInterval = int(message.kept_for.total_seconds())
        sent = session.client.publish(topic, payload, qos=1, retain=True, properties=properties)
        session.unanswered[sent.mid] = (topic, stored)
        return not sent.rc

    def recall(self, filters: Iterable[str]) -> None:
        """Have the broker send what it retains on `filters`, a few at a time.

        Asked for all at once, it drops what exceeds its queue, and tells only its own log.
        """
        if (session := self._ready) is not None:
            session.to_recall.extend(filters)
            _recall_next(session, has_answer=False)

    @property
    def is_recalling(self) -> bool:
        return (session := self._ready) is not None and bool(session.recalling)

    def take(self, wait_s: float = 0.0) -> list[Received]:
        """All that has come, oldest first. A greenlet must not wait here; it uses `wake`."""
        if wait_s and not self._inbox:
            self._news.wait(wait_s)
        self._news.clear()
        if (session := self._session) is not None:
            self._settle(session)
        return [self._inbox.popleft() for _ in range(len(self._inbox))]

    def close(self) -> None:
        self._closed.set()
        self._ready, self._wake = None, lambda: None
        if (session := self._session) is not None:
            session.client.disconnect()
            session.ended.set()

    def _settle(self, session: _Session) -> None:
        while session.answers:
            number, reason = session.answers.popleft()
            topic, stored = session.unanswered.pop(number, ("", None))
            if reason.is_failure:
                self.problem = f"The broker refuses {topic}: {reason}. Check its access rules."
                # Changed rules may hold only for a new login, after which senders try again.
                threading.Timer(_LONGEST_PAUSE_S, session.ended.set).start()
            elif stored is not None:
                stored()

    def _keep_connected(self) -> None:
        pause_s = _FIRST_PAUSE_S
        while not self._closed.is_set():
            before = self.connections
            try:
                self._run_session()
            except InputError as error:
                self.problem = str(error)
            except ssl.SSLCertVerificationError as error:
                self.problem = (
                    f"{self._settings.url} is not trusted: {error.verify_message.rstrip('.')}. "
                    "Check mqtt.url and mqtt.ca_file."
                )
            except (OSError, ValueError) as error:
                self.problem = f"No connection to {self._settings.url}: {error}."
            self._tell()
            pause_s = _FIRST_PAUSE_S if self.connections > before else 2 * pause_s
            self._closed.wait(pause_s := min(pause_s, _LONGEST_PAUSE_S))

    def _run_session(self) -> None:
        session = self._new_session()
        session.client.connect(*self._settings.address, keepalive=self._keepalive_s)
        self._session = session
        session.client.loop_start()
        if not self._closed.is_set():
            session.ended.wait()
        self._ready = None
        session.client.disconnect()
        session.client.loop_stop()
        session.client.user_data_set(None)

    def _new_session(self) -> _Session:
        """Password and certificates are read anew, so that replacing them needs no restart."""
        client = Client(
            CallbackAPIVersion.VERSION2,
            f"heatflex-{token_hex(7)}",
            protocol=MQTTProtocolVersion.MQTTv5,
            reconnect_on_failure=False,
        )
        client.max_inflight_messages = self._in_flight
        client.username_pw_set(self._user, read_password(self._settings))
        if self._settings.encrypted:
            client.tls_set_context(_trust(self._settings.ca_file))
        client.on_connect, client.on_subscribe = self._on_connect, self._on_subscribe
        client.on_message, client.on_publish = self._on_message, self._on_publish
        client.on_disconnect, client.on_unsubscribe = self._on_disconnect, self._on_unsubscribe
        session = _Session(client)
        client.user_data_set(session)
        return session

    def _on_connect(self, client: Any, session: _Session, _: Any, reason: Any, terms: Any) -> None:
        if reason.is_failure:
            self.problem = (
                f"{self._settings.url} refuses the login {self._user}: {reason}. "
                "Check mqtt.user and the password."
            )
            session.ended.set()
        elif not self._meets(terms):
            session.ended.set()
        elif self._filters:
            handling = 0 if self._hears_retained else SubscribeOptions.RETAIN_DO_NOT_SEND
            options = SubscribeOptions(qos=1, retainAsPublished=True, retainHandling=handling)
            client.subscribe([(name, options) for name in self._filters])
        else:
            self._on_subscribe(client, session, 0, [], None)

    def _meets(self, terms: Any) -> bool:
        """Whether this connection keeps to the broker's limits. If not, the next one will."""
        if 0 in (getattr(terms, "MaximumQoS", 1), getattr(terms, "RetainAvailable", 1)):
            self.problem = (
                f"{self._settings.url} allows no retained messages of QoS 1, which offers and "
                "awards are. Allow them there."
            )
            return False
        # paho heeds neither limit, and takes new ones only before it connects.
        used = self._in_flight, self._keepalive_s
        self._in_flight = min(getattr(terms, "ReceiveMaximum", used[0]), used[0])
        self._keepalive_s = min(getattr(terms, "ServerKeepAlive", 0) or used[1], used[1])
        return used == (self._in_flight, self._keepalive_s)

    def _on_subscribe(self, _: Any, session: _Session, __: int, reasons: Any, ___: Any) -> None:
        if session.recalling:
            # The answer to this comes behind the retained messages.
            session.client.unsubscribe(session.recalling)
            return
        for name, reason in zip(self._filters, reasons, strict=False):
            if reason.is_failure:
                self.problem = f"The broker refuses {name}: {reason}. Check its access rules."
                session.ended.set()
                return
        if not self._closed.is_set():
            self._ready, self.problem = session, None
            self.connections += 1
            self._tell()

    def _on_unsubscribe(self, _: Any, session: _Session, *__: Any) -> None:
        _recall_next(session, has_answer=True)
        self._tell()

    def _on_message(self, _: Any, __: _Session, packet: Any) -> None:
        if not packet.payload:  # This is how a retained message is deleted.
            return
        try:
            site_id, message = decode(self._settings.topic_prefix, packet.topic, packet.payload)
            self._inbox.append(Received(site_id, message, bool(packet.retain)))
        except WireError as error:
            self.refusal = str(error)
        self._tell()

    def _on_publish(self, _: Any, session: _Session, number: int, reason: Any, __: Any) -> None:
        session.answers.append((number, reason))
        self._tell()

    def _on_disconnect(self, _: Any, session: _Session, *__: Any) -> None:
        self._ready = None
        if not session.ended.is_set():
            self.problem = f"The connection to {self._settings.url} is lost."
        session.ended.set()

    def _tell(self) -> None:
        self._news.set()
        self._wake()


def _recall_next(session: _Session, has_answer: bool) -> None:
    with session.recall_lock:
        if session.recalling and not has_answer:
            return
        count = min(_RECALLED_AT_ONCE, len(session.to_recall))
        session.recalling = filters = [session.to_recall.popleft() for _ in range(count)]
    if filters:
        # At QoS 0 nothing waits in the broker for an acknowledgement.
        session.client.subscribe([(name, SubscribeOptions(qos=0)) for name in filters])


def read_password(settings: Mqtt) -> str:
    file, key = settings.password_file, "mqtt.password_file"
    return secrets.read_password(file, key, PASSWORD_VARIABLE, padded=True)


def _trust(ca_file: str) -> ssl.SSLContext:
    try:
        return ssl.create_default_context(cafile=Path(ca_file).expanduser() if ca_file else None)
    except OSError:
        raise InputError(f"{ca_file}: no PEM certificate is there. Correct mqtt.ca_file.") from None
