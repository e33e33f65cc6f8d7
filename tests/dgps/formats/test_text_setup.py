"""The mocks answer in the forms that the makers document, amid other output."""

from hypothesis import given
from hypothesis import strategies as st

from dgps.formats.setup.dialogue import Dialogue
from dgps.formats.setup.text import septentrio_setup, unicore_setup

CHATTER = b"$GPZDA,055910.00,26,05,2008,00,00*64\r\n$@\xff\x00\xd3"


def converse(script, rate_hz, receiver):
    dialogue, sent = Dialogue(lambda: script(rate_hz)), []
    command = dialogue.start()
    while not dialogue.done:
        sent.append(command.decode())
        reply = CHATTER + receiver(sent[-1].strip()).encode()
        command = b"".join(dialogue.feed(bytes([byte])) for byte in reply) or dialogue.timed_out()
    return dialogue.failure, sent


def um980(command):
    return f"$command,{command},response: OK*1A\r\n"


def mosaic(command):
    if command.startswith("SSS"):
        return "\r\nUSB2>$R? SSSSSSSSSS: Invalid command!\r\nUSB2>"
    return f"$R: {command}\r\n  Done\r\nUSB2>"


def test_a_unicore_is_asked_for_msm7_at_the_rate_and_for_ephemerides():
    failure, sent = converse(unicore_setup, 5, um980)
    assert failure is None and len(sent) == 11
    assert {"RTCM1077 0.2\r\n", "RTCM1127 0.2\r\n", "RTCM1019 10\r\n"} < set(sent)
    assert converse(unicore_setup, None, um980)[1][0] == "RTCM1077 1\r\n"


def test_one_message_that_a_unicore_lacks_is_named_and_costs_no_other():
    def receiver(command):
        refusal = "PARSING FAILD NO MATCHING FUNC"
        return um980(command).replace("OK", refusal if "1117" in command else "OK")

    failure, sent = converse(unicore_setup, None, receiver)
    assert failure == "the receiver refused RTCM1117 1" and len(sent) == 11


def test_a_septentrio_gets_sbf_on_the_port_that_its_prompt_names():
    failure, sent = converse(septentrio_setup, 10, mosaic)
    assert failure is None and sent[:2] == ["\rSSSSSSSSSS\r", "setDataInOut, USB2, , +SBF\r"]
    assert sent[2].startswith("setSBFOutput, Stream10, USB2, MeasEpoch+GPSRawCA+")
    assert sent[2].endswith(", msec100\r") and len(sent) == 3


def test_a_septentrios_refusal_is_passed_on():
    def receiver(command):
        return "$R? Not authorized!\r\nCOM1>" if command.startswith("set") else "COM1>"

    assert converse(septentrio_setup, None, receiver)[0].endswith("setDataInOut: Not authorized!")


def test_another_make_is_given_up():
    assert "that it is a Unicore" in converse(unicore_setup, None, mosaic)[0]
    assert "that it is a Septentrio" in converse(septentrio_setup, None, um980)[0]


@given(st.lists(st.binary(max_size=200)), st.sampled_from([unicore_setup, septentrio_setup]))
def test_noise_ends_no_dialogue(chunks, script):
    dialogue = Dialogue(lambda: script(None))
    for chunk in chunks:
        dialogue.feed(chunk)
    assert not dialogue.done
