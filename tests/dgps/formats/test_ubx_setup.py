from hypothesis import given
from hypothesis import strategies as st
from pyubx2 import SET, UBXMessage, UBXReader

from dgps.formats.ubx.setup import ATTEMPTS, RawOutputSetup

CHATTER = b"$GPZDA,055910.00,26,05,2008,00,00*64\r\n\xd3\x03\xff"  # ends in a false header


def answer(command, kind):
    return UBXMessage("ACK", f"ACK-{kind}", 0, clsID=command[2], msgID=command[3]).serialize()


def converse(receiver):
    """The set-up at its end, and the commands as pyubx2 reads them."""
    setup, sent = RawOutputSetup(), []
    command = setup.start()
    while not setup.done:
        sent.append(UBXReader.parse(command, msgmode=SET))
        kind = receiver(sent[-1])
        reply = CHATTER + (answer(command, kind) if kind else b"")
        command = b"".join(setup.feed(bytes([byte])) for byte in reply) or setup.timed_out()
    assert command == b""
    return setup, sent


def test_an_m8t_gets_both_messages_on_the_port_in_use():
    setup, sent = converse(lambda _: "ACK")
    assert setup.failure is None
    assert [each.serialize().hex() for each in sent] == [
        "b562060103000215012270",
        "b56206010300021301206c",
    ]


def test_a_receiver_without_cfg_msg_is_set_up_by_keys_in_ram_only():
    for refusal in "NAK", None:
        setup, sent = converse(lambda c, no=refusal: "ACK" if c.identity == "CFG-VALSET" else no)
        assert setup.failure is None
        assert (sent[-1].ram, sent[-1].bbr, sent[-1].flash) == (1, 0, 0)
        for port in "USB", "UART1":
            assert getattr(sent[-1], f"CFG_MSGOUT_UBX_RXM_RAWX_{port}") == 1
            assert getattr(sent[-1], f"CFG_MSGOUT_UBX_RXM_SFRBX_{port}") == 1
            assert getattr(sent[-1], f"CFG_{port}OUTPROT_UBX") == 1


def test_a_receiver_without_raw_output_is_named_as_such():
    assert "refused RXM-RAWX" in converse(lambda _: "NAK")[0].failure


def test_silence_is_retried_and_then_reported():
    setup, sent = converse(lambda _: None)
    assert len(sent) == 2 * ATTEMPTS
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
