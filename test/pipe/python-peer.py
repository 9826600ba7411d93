# CPython's multiprocessing.connection at the other end of a pipe.
#
#   python-peer.py client|server <name> <connections>
#
# It sends each message back reversed until its peer leaves, and then prints their lengths.
import sys
from multiprocessing.connection import Client, Listener

role, name, connections = sys.argv[1:]
connect = Listener(name).accept if role == "server" else lambda: Client(name)

for _ in range(int(connections)):
    lengths = []
    with connect() as connection:
        try:
            while True:
                message = connection.recv_bytes()
                lengths.append(len(message))
                connection.send_bytes(message[::-1])
        except EOFError:
            print(*lengths)
