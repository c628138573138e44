"""Sends random bytes each way over TCP, UDP and segmented UDP, and prints their hashes. Node has no UDP_SEGMENT."""
import hashlib
import json
import os
import socket
import sys

UDP_SEGMENT = 103
PORT, DATAGRAM, BURST, ROUNDS, STREAM = 7000, 1201, 20, 20, 4_000_000

role, local, peer = sys.argv[1:]
family = socket.AF_INET6 if ":" in local else socket.AF_INET
socket.setdefaulttimeout(20)
sent, received = hashlib.sha256(), hashlib.sha256()

udp = socket.socket(family, socket.SOCK_DGRAM)
udp.bind((local, PORT))
if role == "server":
    listener = socket.create_server((local, PORT), family=family)
    print("listening", file=sys.stderr, flush=True)
    tcp = listener.accept()[0]
else:
    tcp = socket.create_connection((peer, PORT))


def fresh(length):
    data = os.urandom(length)
    sent.update(data)
    return data


def take_turns(send, receive):
    for step in (send, receive) if role == "client" else (receive, send):
        step()


def send_burst(segmented):
    udp.setsockopt(socket.SOL_UDP, UDP_SEGMENT, DATAGRAM if segmented else 0)
    for length in [DATAGRAM * BURST - 7] if segmented else [DATAGRAM] * BURST:
        udp.sendto(fresh(length), (peer, PORT))


def receive_burst():
    for _ in range(BURST):
        received.update(udp.recv(65535))


take_turns(lambda: tcp.sendall(fresh(STREAM)), lambda: received.update(tcp.makefile("rb").read(STREAM)))
for turn in range(ROUNDS):
    take_turns(lambda: send_burst(turn % 2 == 1), receive_burst)
print(json.dumps({"sent": sent.hexdigest(), "received": received.hexdigest()}))
