import pytest
from hypothesis import given
from hypothesis import strategies as st
from pyubx2 import SET, UBXMessage, UBXReader

from dgps.formats.setup.ubx import ATTEMPTS, RawOutputSetup
from tests.receiver_support import rawx, signal

PORTS = ["USB", "UART1", "UART2"]
CHATTER = b"$GPZDA,055910.00,26,05,2008,00,00*64\r\n\xd3\x03\xff"  # ends in a false header


def answer(command, kind):
    return UBXMessage("ACK", f"ACK-{kind}", 0, clsID=command[2], msgID=command[3]).serialize()


def converse(receiver, rate_hz=None, output=lambda: b""):
    """The set-up at its end, and the commands as pyubx2 reads them."""
    setup, sent = RawOutputSetup(rate_hz), []
    command = setup.start()
    while not setup.done:
        sent += [UBXReader.parse(command, msgmode=SET)] if command else []
        kind = command and receiver(sent[-1])
        reply = CHATTER + (answer(command, kind) if kind else b"") + output()
        command = b"".join(setup.feed(bytes([byte])) for byte in reply) or setup.timed_out()
    assert command == b""
    return setup, sent


def ports_named(commands):
    key = "CFG_MSGOUT_UBX_RXM_RAWX_"
    return [name.removeprefix(key) for each in commands for name in vars(each) if key in name]


def test_an_m8t_gets_both_messages_on_the_port_in_use():
    setup, sent = converse(lambda _: "ACK")
    assert setup.failure is None
    assert [each.serialize().hex() for each in sent] == [
        "b562060103000215012270",
        "b56206010300021301206c",
    ]


@pytest.mark.parametrize("refusal", ["NAK", None])
@pytest.mark.parametrize("ours", PORTS)
def test_without_cfg_msg_each_port_is_tried_in_ram_until_raw_data_comes(ours, refusal):
    switched_on = []

    def receiver(command):
        switched_on.extend(ports_named([command]))
        return "ACK" if command.identity == "CFG-VALSET" else refusal

    setup, sent = converse(receiver, output=lambda: rawx(1.0, signal()) * (ours in switched_on))
    assert setup.failure is None and switched_on == PORTS[: PORTS.index(ours) + 1]
    assert (sent[-1].ram, sent[-1].bbr, sent[-1].flash, ports_named(sent[-1:])) == (1, 0, 0, [ours])
    assert getattr(sent[-1], f"CFG_MSGOUT_UBX_RXM_SFRBX_{ours}") == 1
    assert getattr(sent[-1], f"CFG_{ours}OUTPROT_UBX") == 1


def test_a_module_without_usb_is_set_up_though_its_measurements_flow_already():
    setup, sent = converse(
        lambda command: "ACK" if ports_named([command]) == ["UART1"] else "NAK",
        output=lambda: rawx(1.0, signal()),
    )
    assert setup.failure is None and "UART1" in ports_named(sent)


def test_the_rate_is_set_in_whichever_way_the_receiver_takes():
    _, sent = converse(lambda _: "ACK", 5)
    assert (sent[-1].identity, sent[-1].measRate, sent[-1].navRate) == ("CFG-RATE", 200, 1)
    setup, sent = converse(lambda command: "NAK" if command.identity == "CFG-RATE" else "ACK", 10)
    assert setup.failure is None and sent[-1].CFG_RATE_MEAS == 100
    setup, _ = converse(lambda command: "ACK" if command.identity == "CFG-MSG" else "NAK", 20)
    assert "did not take the rate of 20 Hz" in setup.failure


def test_a_receiver_without_raw_output_is_named_as_such():
    assert "refused RXM-RAWX" in converse(lambda _: "NAK")[0].failure


def test_silence_is_retried_and_then_reported():
    setup, sent = converse(lambda _: None)
    assert len(sent) == ATTEMPTS + 2 * len(PORTS)
    assert "baud rate" in setup.failure
    assert setup.start() == sent[0].serialize()
    assert (setup.done, setup.failure) == (False, None)


def test_the_acknowledgement_of_another_command_does_not_count():
    setup = RawOutputSetup()
    setup.start()
    assert setup.feed(answer(b"..\x06\x08", "ACK")) == b""
    assert not setup.done


@given(st.lists(st.binary(max_size=300)))
def test_noise_is_no_answer(chunks):
    setup = RawOutputSetup()
    assert not any(map(setup.feed, chunks))
    assert not setup.done
