"""Stands in for CoreDNS: the name of a headless Service is answered from its EndpointSlices."""

import json
import os
import socket
import ssl
import struct
from http.client import HTTPSConnection

_A = 1


def addresses(service, namespace):
    api = HTTPSConnection("127.0.0.1", 6443, timeout=10, context=ssl._create_unverified_context())
    path = f"/apis/discovery.k8s.io/v1/namespaces/{namespace}/endpointslices"
    query = f"labelSelector=kubernetes.io/service-name%3D{service}"
    api.request("GET", f"{path}?{query}", headers={"Authorization": f"Bearer {os.environ['TOKEN']}"})
    endpoints = [end for part in json.load(api.getresponse())["items"] for end in part["endpoints"] or ()]
    api.close()
    return [end["addresses"][0] for end in endpoints if end["conditions"]["ready"]]


def answer(question):
    labels, at = [], 12
    while length := question[at]:
        labels.append(question[at + 1 : at + 1 + length].decode())
        at += 1 + length
    found = addresses(*labels[:2]) if labels[2:] == ["svc", "cluster", "local"] else []
    given = found if struct.unpack_from("!H", question, at + 1)[0] == _A else []
    header = question[:2] + struct.pack("!5H", 0x8580 if found else 0x8583, 1, len(given), 0, 0)
    records = (struct.pack("!3HIH", 0xC00C, _A, 1, 5, 4) + socket.inet_aton(address) for address in given)
    return header + question[12 : at + 5] + b"".join(records)


if __name__ == "__main__":
    with socket.socket(type=socket.SOCK_DGRAM) as server:
        server.bind(("10.88.0.1", 53))
        while True:
            question, client = server.recvfrom(512)
            server.sendto(answer(question), client)
