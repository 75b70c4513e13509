"""The only place on board with sockets, clocks and disks."""
