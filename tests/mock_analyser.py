"""A server on 127.0.0.1 that answers scikit-rf's drivers as an analyser might.

It takes the hardware's S matrix at the trigger, and shows it only once the sweep has been waited for.
"""

import re
import socket
import socketserver
import threading

import numpy as np

IDENTITIES = {
    "ZNA": "Rohde-Schwarz,ZNA26-4Port,1,1",
    "PNA": "Keysight,N5227B,1,1",
    "FieldFox": "Keysight,N9918A,1,1",
    "Cobalt": "CMT, C4220, 1, 1",
}


class MockAnalyser(socketserver.ThreadingTCPServer):
    """`sweep` gives the S matrices, shaped (points, ports, ports). `faults` maps a trigger's number, from 1,
    to "late", "drop" or "error". `values` holds the answers to plain questions."""

    daemon_threads = True

    def __init__(self, kind, sweep, f_hz, faults=None):
        super().__init__(("127.0.0.1", 0), _Session)
        self.kind, self.sweep, self.f_hz, self.faults = kind, sweep, np.array(f_hz), faults or {}
        self.address = f"TCPIP::127.0.0.1::{self.server_address[1]}::SOCKET"
        self.commands, self.errors, self.traces, self.selected = [], [], {}, None
        self.triggers, self.shown, self.sweeping, self.silent, self.by_rows = 0, None, None, False, False
        self.values = {
            "*IDN": IDENTITIES[kind],
            "SENS:FREQ:STAR": f_hz[0],
            "SENS:FREQ:STOP": f_hz[-1],
            "SENS:SWE:POIN": len(f_hz),
            "SENS:SWE:TYPE": "LIN",
            "SENS:SWE:TIME": 0.004,
            "SENS:AVER:STATE": 0,
            "SENS:AVER:COUN": 1,
            "SENS:BWID": 1000,
            "SENS:CORR:STAT": 1,
            "SENS:CORR:USER": 1,
            "SOUR:POW": -10,
            "FORM": "REAL,64" if kind == "FieldFox" else "ASC,0",
            "FORM:BORD": "NORM",
            "INIT:CONT": 1,
            "MMEM:STOR:TRAC:FORM:SNP": "RI",
            "DISP:WIND:CAT": '"1"',
            "TRIG:SOUR": "INT",
            "TRIG:SCOP": "ALL",
            "TRIG:AVER": 0,
            "SERV:CHAN:COUN": 16,
            "CALC:PAR:DEF": "S11",
        } | dict.fromkeys(
            [
                "INST:NSEL",
                "SYST:ACT:CHAN",
                "SERV:CHAN:ACT",
                "SERV:CHAN:TRAC:ACT",
                "CALC:PAR:COUN",
                "CALC:PAR:SPOR",
            ],
            1,
        )

    def __enter__(self):
        threading.Thread(target=self.serve_forever, args=(0.01,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()

    def handle_error(self, *_):
        """A client that hangs up is no error here."""

    def order(self, head, number, argument):
        if head in ("INIT", "INIT:IMM", "TRIG:SING") or (head, argument) == ("SENS:SWE:MODE", "SING"):
            self.triggers += 1
            self.sweeping = self.sweep()
            averaging = self.values["SENS:AVER:STATE"] in (1, "1") or int(self.values["SENS:AVER:COUN"]) > 1
            if averaging and self.shown is not None and self.kind != "Cobalt":
                self.sweeping = (self.sweeping + self.shown) / 2
        elif head == "*CLS":
            self.errors.clear()
        elif head == "CALC:PAR:DEF:SGR":
            self.group = argument
        elif head == "CALC:PAR:EXT":
            name, parameter = argument.replace("'", "").split(",")
            if name in self.traces:
                self.errors.append('-221,"Settings conflict"')
            self.traces[name] = parameter
        elif head == "CALC:PAR:DEF":
            self.traces[number] = argument
        elif head == "CALC:PAR:DEL":
            del self.traces[argument.strip("'")]
        elif head == "CALC:PAR:SEL":
            self.selected = argument.strip("'") or number
        else:
            self.values[head.replace("FORM:DATA", "FORM")] = argument

    def answer(self, head, argument):
        if head == "SYST:ERR":
            return self.errors.pop(0) if self.errors else '0,"No error"'
        if head == "CALC:PAR:CAT:EXT":
            return '"' + ",".join(f"{name},{parameter}" for name, parameter in self.traces.items()) + '"'
        if head == "SENS:FREQ:DATA":
            return self._numbers(self.f_hz)
        if head == "CALC:DATA:SGR":
            return self._numbers(
                np.ravel([self._entry(f"S{i}{j}") for i, j in _pairs(self.group)]).view(float)
            )
        if head == "CALC:DATA:SNP:PORTS":
            pairs = _pairs(argument)
            pairs = [pair[::-1] for pair in pairs] if len(pairs) == 4 and not self.by_rows else pairs
            entries = [self._entry(f"S{i}{j}") for i, j in pairs]
            return self._numbers(np.ravel([self.f_hz, *(part for e in entries for part in (e.real, e.imag))]))
        if head in ("CALC:DATA", "CALC:DATA:SDATA", "SENS:DATA:CORR"):
            return self._numbers(
                self._entry(argument if "CORR" in head else self.traces[self.selected]).view(float)
            )
        if head not in self.values:
            self.errors.append('-113,"Undefined header"')
        return self.values.get(head)

    def _entry(self, name):
        return self.shown[:, int(name[1]) - 1, int(name[2]) - 1].copy()

    def _numbers(self, values):
        if self.values["FORM"].startswith("ASC"):
            return ",".join(f"{value:.12e}" for value in values)
        data = values.astype("<f8" if self.values["FORM:BORD"] == "SWAP" else ">f8").tobytes()
        return f"#8{len(data):08}".encode() + data


def _pairs(ports):
    numbers = ports.strip("'").split(",")
    return [(i, j) for i in numbers for j in numbers]


class _Session(socketserver.StreamRequestHandler):
    disable_nagle_algorithm = True

    def handle(self):
        mock, owed = self.server, b""
        for line in self.rfile:
            if hasattr(socket, "TCP_QUICKACK"):
                self.request.setsockopt(socket.IPPROTO_TCP, socket.TCP_QUICKACK, 1)
            mock.commands.append(text := line.decode().strip())
            head, _, argument = text.partition(" ")
            number, head = "".join(re.findall(r"PAR(\d+)", head)), re.sub(r"\d+", "", head)
            if mock.silent:
                continue
            if not head.endswith("?"):
                mock.order(head, number, argument)
                continue
            if head == "*OPC?" and mock.sweeping is not None:
                mock.shown, mock.sweeping, fault = mock.sweeping, None, mock.faults.get(mock.triggers)
                if fault == "drop":
                    return
                if fault == "late":
                    owed = b"1\n"
                    continue
                if fault == "error":
                    mock.errors.append('-221,"Settings conflict"')
            reply = 1 if head == "*OPC?" else mock.answer(head[:-1], argument)
            if reply is not None:
                self.wfile.write(owed + (reply if isinstance(reply, bytes) else str(reply).encode()) + b"\n")
                owed = b""
