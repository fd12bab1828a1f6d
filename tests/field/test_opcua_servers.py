"""OPC UA servers as they are: their namespaces, types, limits and sessions."""

import asyncio
import contextlib
import threading
from datetime import UTC, datetime, timedelta

import pytest
from asyncua import Server, ua
from asyncua.common.callback import CallbackType
from asyncua.server.uaprocessor import UaProcessor

from holdband.field import Node, OpcUa
from support import free_port

IDS = ua.ObjectIds


class Plant:
    def __init__(self):
        self.url, self.loop = f"opc.tcp://127.0.0.1:{free_port()}", asyncio.new_event_loop()
        threading.Thread(target=self.loop.run_forever, daemon=True).start()
        self.server = Server()
        self.server.set_endpoint(self.url)
        self.call(self.server.init())
        for uri in ("urn:plant", "urn:a;b"):
            self.call(self.server.register_namespace(uri))
        self.call(self.server.start())

    def call(self, work):
        return asyncio.run_coroutine_threadsafe(work, self.loop).result(60)

    def driver(self, timeout=10):
        return contextlib.closing(OpcUa(self.url, timeout=timeout))

    def add(self, point, value=0.0, datatype=None):
        node = self.call(
            self.server.nodes.objects.add_variable(point, "2:x", value, datatype=datatype)
        )
        self.call(node.set_writable())
        return point

    def get(self, point):
        return self.call(self.server.get_node(point).read_data_value()).Value

    def set(self, point, value):
        self.call(self.server.get_node(point).write_value(value))

    @contextlib.contextmanager
    def on(self, service, listener):
        self.server.subscribe_server_callback(service, listener)
        yield
        self.server.unsubscribe_server_callback(service, listener)


@pytest.fixture(scope="module")
def plant():
    plant = Plant()
    yield plant
    plant.call(plant.server.stop())
    plant.loop.call_soon_threadsafe(plant.loop.stop)


def test_a_point_keeps_to_its_namespace_when_the_server_numbers_them_anew(plant):
    plant.add("ns=2;s=V", 2.0), plant.add("ns=3;s=V", 3.0)
    points = ["ns=2;s=V", "nsu=urn:plant;s=V", "nsu=urn:a%3Bb;s=V"]
    usual = plant.get(IDS.Server_NamespaceArray).Value
    with plant.driver() as driver:
        for order, expected in [((2, 3), [2, 2, 3]), ((3, 2), [3, 3, 2]), ((3,), [None, None, 2])]:
            plant.set(IDS.Server_NamespaceArray, [*usual[:2], *(usual[i] for i in order)])
            assert [x if isinstance(x, float) else None for x in driver.read(points)] == expected
            driver.close()
        assert "no namespace 'urn:plant'" in str(driver.write({points[0]: 81})[points[0]])
    plant.set(IDS.Server_NamespaceArray, usual)


@pytest.mark.parametrize(
    ("datatype", "value", "sent"),
    [
        (ua.NodeId(IDS.Duration), 0.0, "Double"),
        (ua.NodeId(IDS.Counter), ua.Variant(0, ua.VariantType.UInt32), "UInt32"),
        (ua.NodeId(IDS.ServerState), ua.Variant(0, ua.VariantType.Int32), "Int32"),
        (ua.NodeId(IDS.Number), ua.Variant(0, ua.VariantType.Float), "Float"),
        (ua.NodeId(IDS.Number), ua.Variant(), "Double"),
        (ua.NodeId(IDS.Integer), ua.Variant(), "Int32"),
        (ua.NodeId(IDS.UInteger), ua.Variant(), "UInt32"),
        (ua.NodeId(9999, 2), 0.0, "Double"),
    ],
)
def test_subtypes_and_null_values(plant, datatype, value, sent):
    point = plant.add(f"ns=2;s={datatype.Identifier}{sent}", value, datatype)
    with plant.driver() as driver:
        assert isinstance(driver.read([point])[0], float) == (value != ua.Variant())
        assert driver.write({point: 3}) == {}
    assert (plant.get(point).Value, plant.get(point).VariantType.name) == (3, sent)


def test_scale_sentinels_and_age(plant):
    point = plant.add("ns=2;s=Scaled", ua.Variant(0, ua.VariantType.Int16))
    node = Node(point, scale=0.1, offset=4, sentinels=[-32768], max_age=60)
    with plant.driver() as driver:
        assert driver.write({node: 20.04}) == {}
        assert (plant.get(point).Value, driver.stored(node, 20.04)) == (160, 20)
        for raw, age, expected in [(10, 50, "5.0"), (10, 70, "s old"), (-32768, 0, "for a fault")]:
            when = datetime.now(UTC) - timedelta(seconds=age)
            plant.set(
                point, ua.DataValue(ua.Variant(raw, ua.VariantType.Int16), SourceTimestamp=when)
            )
            assert str(driver.read([node])[0]).endswith(expected)


@pytest.mark.parametrize("stated", [0, 4])
def test_requests_keep_to_the_servers_limits(plant, stated):
    points, refused = [plant.add(f"ns=2;s=L{stated}.{n}") for n in range(11)], []

    def enforce(event, _):
        if (
            len(
                getattr(event.request_params, "NodesToRead", None)
                or event.request_params.NodesToWrite
            )
            > 4
        ):
            refused.append(event)
            raise ua.uaerrors.BadTooManyOperations

    for kind in ("Read", "Write"):
        limit = getattr(IDS, f"Server_ServerCapabilities_OperationLimits_MaxNodesPer{kind}")
        plant.set(limit, ua.Variant(stated, ua.VariantType.UInt32))
    with (
        plant.on(CallbackType.PreRead, enforce),
        plant.on(CallbackType.PreWrite, enforce),
        plant.driver() as driver,
    ):
        assert driver.write(dict(zip(points, range(11), strict=True))) == {}
        assert (driver.read(points), bool(refused)) == (list(range(11)), not stated)


def test_timeouts_leave_no_sessions_behind(plant, monkeypatch):
    # The standard lets a session outlive its connection, but asyncua's server would end it.
    monkeypatch.setattr(UaProcessor, "_should_close_session_on_transport_loss", lambda _: False)
    slow, quick, sessions = (
        plant.add("ns=2;s=Slow"),
        plant.add("ns=2;s=Quick"),
        plant.server.iserver._external_sessions,
    )
    earlier = set(sessions)

    async def stall(event, _):
        if event.request_params.NodesToRead[0].NodeId.to_string() == slow:
            await asyncio.sleep(5)

    with plant.on(CallbackType.PreRead, stall), plant.driver(timeout=0.7) as driver:
        for _ in range(3):
            with pytest.raises((OSError, ua.UaError)):
                driver.read([slow])
            driver.close()
        assert driver.read([quick]) == [0]
    assert set(sessions) == earlier
