# The client of main.ts. On Windows, Python's standard library speaks message pipes.
import sys
from multiprocessing.connection import Client

with Client(sys.argv[1]) as service:
    for message in [b"hello", b"", b"0123456789" * 10_000, b"bye"]:
        service.send_bytes(message)
        print("client:", service.recv_bytes().decode())
