"""Small ANTEX files."""


def line(text, label):
    return f"{text:60}{label}\n"


def antenna(satellite, offsets_mm, first_year=None, last_year=None, name="SOME TYPE"):
    text = line("", "START OF ANTENNA") + line(f"{name:20}{satellite}", "TYPE / SERIAL NO")
    text += line("     0.0  14.0   1.0", "ZEN1 / ZEN2 / DZEN")
    for year, label in ((first_year, "VALID FROM"), (last_year, "VALID UNTIL")):
        if year:
            text += line(f"{year:6}     1     1     0     0    0.0000000", label)
    for band, offset_mm in offsets_mm.items():
        text += line(f"   {band}", "START OF FREQUENCY")
        text += line("".join(f"{each:10.2f}" for each in offset_mm), "NORTH / EAST / UP")
        text += "   NOAZI" + "    0.80" * 15 + "\n" + line(f"   {band}", "END OF FREQUENCY")
    return text + line("", "END OF ANTENNA")


def antex(*antennas):
    head = line("     1.4            M", "ANTEX VERSION / SYST") + line("", "END OF HEADER")
    return head + "".join(antennas)
