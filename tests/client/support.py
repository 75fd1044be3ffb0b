from echodrive_client import Client

SHORT = {"kind": "hahn", "tau_s": 50e-6, "window_s": 30e-6}
QUICK_RIG = {"spins": {"coupling_spread": 0}}


def connect(service, **options):
    """A client of the service that a plain HTTP client talks to."""
    return Client(str(service.base_url), **{"progress": False, **options})


def emulator_of(service):
    return service.bench.owner.awg.emulator
