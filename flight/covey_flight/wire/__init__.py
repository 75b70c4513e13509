"""What crosses a socket or the radio, declared once."""
