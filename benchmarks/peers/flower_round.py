"""An empty round in Flower at its quickest: one stream a client, raw bytes, no aggregation, no log.

It takes the arguments of bare_grpc.py and prints the same lines.
"""

import logging
import os
import sys
import threading
import time

os.environ |= {"FLWR_TELEMETRY_ENABLED": "0", "FLWR_DISABLE_UPDATE_CHECK": "1"}

from flwr.client import Client, start_client
from flwr.common import Code, FitRes, Parameters, Status
from flwr.server import ServerConfig, start_server
from flwr.server.strategy import FedAvg

WARM_UP_ROUNDS = 50


def serve(address, workers, rounds, request):
    class Idle(FedAvg):
        def initialize_parameters(self, client_manager):
            print("listening", flush=True)
            return request

        def aggregate_fit(self, server_round, results, failures):
            assert len(results) == workers, failures
            if server_round == WARM_UP_ROUNDS:
                print("warm", flush=True)
                self.began = time.perf_counter()
            if server_round == WARM_UP_ROUNDS + rounds:
                print("seconds a round:", (time.perf_counter() - self.began) / rounds, flush=True)
                threading.Event().wait()  # until it is killed, so that its CPU time can be read
            return request, {}

    strategy = Idle(fraction_evaluate=0.0, min_fit_clients=workers, min_available_clients=workers)
    config = ServerConfig(num_rounds=WARM_UP_ROUNDS + rounds)
    start_server(server_address=address, config=config, strategy=strategy)


def work(address, reply):
    class Idle(Client):
        def fit(self, ins):
            return FitRes(Status(Code.OK, ""), reply, 1, {})

    start_client(server_address=address, client=Idle(), insecure=True)


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    role, address, *numbers = sys.argv[1:]
    workers, rounds, request_bytes, reply_bytes = map(int, numbers)
    if role == "server":
        serve(address, workers, rounds, Parameters([bytes(request_bytes)], "bytes"))
    else:
        work(address, Parameters([bytes(reply_bytes)], "bytes"))
