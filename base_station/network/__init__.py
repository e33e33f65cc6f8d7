"""The master of many stations: virtual reference stations and wide-area corrections."""
