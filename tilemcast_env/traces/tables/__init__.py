"""Any text table: its encoding, separator, header, numbers and times. No format is known here."""
