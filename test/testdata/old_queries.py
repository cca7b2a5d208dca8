"""Asks the server on a loopback port with dnspython, and prints what it reads."""
import socket
import sys

import dns.message
import dns.rcode
import dns.rrset


def ask(query):
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as conn:
        conn.settimeout(20)
        conn.sendto(query.to_wire(), ("127.0.0.1", int(sys.argv[1])))
        packet = bytearray(conn.recv(512))
    # dnspython has no name for opcode 3 and will not read it, so it gets the rest.
    opcode = packet[2] >> 3 & 0xF
    packet[2] &= 0x87
    reply = dns.message.from_wire(bytes(packet))
    questions, answers = (", ".join(map(str, section)) for section in (reply.question, reply.answer))
    print(opcode, dns.rcode.to_text(reply.rcode()), questions, "|", answers)


inverse = dns.message.Message()
inverse.set_opcode(1)
inverse.answer.append(dns.rrset.from_text(".", 0, "IN", "A", "10.2.0.52"))
ask(inverse)

for opcode, partial in (2, "B."), (3, "X."):
    completion = dns.message.make_query(partial, "A")
    completion.set_opcode(opcode)
    completion.additional.append(dns.rrset.from_text("ARPA.", 0, "IN", "NULL", r"\# 0"))
    ask(completion)

ask(dns.message.make_query("B.ISI.ARPA.", "A"))
