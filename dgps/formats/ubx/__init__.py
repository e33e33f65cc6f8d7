"""u-blox UBX: raw measurements, navigation bits, and setting a receiver up to send them."""
